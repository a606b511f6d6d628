"""One line for each run, on disk before anything leaves."""

import errno
import json

import pytest
from policy.clinics import changed, fit, patients, site, write

from proxring.coordinator.policy import Refusal, close_unfinished, disclosures
from proxring.protocol.storage import Shelf


def lines(folder):
    return [json.loads(line) for line in (folder / "disclosures.jsonl").read_text().splitlines()]


@pytest.fixture
def begin(tmp_path):
    def begin(policy="", *, resumes=False, is_over=False):
        found = site(write(tmp_path, fit(), policy=policy), tmp_path)
        found.admit()
        record = found.record(Shelf(tmp_path / "state"))
        record.open(lambda: None, resumes=resumes, is_over=is_over)
        return record

    return begin


def test_the_line_is_there_before_the_first_answer_and_is_completed(begin, tmp_path):
    record = begin()
    record.count("model", 21)
    (line,) = lines(tmp_path)
    assert (line["outcome"], line["ops"]) == ("unfinished", {"model": 21})
    assert (tmp_path / "earlier-rows.json").exists()
    record.count("model", 21)
    record.count("value", 1)
    record.close("solved")
    (line,) = lines(tmp_path)
    assert sorted(line.pop("columns")) == ["age", "crp", "stay", "ward"]
    assert line.pop("time") <= line.pop("ended")
    assert line == {
        **{"format": 1, "run": line["run"], "study": "study", "method": "consensus"},
        **{"formula": "stay ~ age + crp + ward", "loss": "sum_squares"},
        **{"agents": ["a", "b", "c"], "operator": "operator", "tables": ["b.csv"], "rows": 120},
        **{"ops": {"model": 42, "value": 1}, "values": 43, "epsilon": None, "outcome": "solved"},
    }


def test_answers_after_the_first_write_nothing_until_a_flush_is_due(begin, tmp_path, monkeypatch):
    record = begin()
    for _ in range(3):
        record.count("step", 2)
        record.flush()
    assert lines(tmp_path)[0]["values"] == 2
    later = disclosures.time.monotonic() + 3
    monkeypatch.setattr(disclosures.time, "monotonic", lambda: later)
    record.flush()
    assert lines(tmp_path)[0]["values"] == 6


def test_a_resumed_run_keeps_its_line_and_a_new_one_gets_another(begin, tmp_path):
    begin().count("model", 5)
    record = begin(resumes=True)
    record.count("model", 5)
    record.close("solved")
    begin(resumes=True, is_over=True).close("solved")
    begin().count("model", 1)
    close_unfinished(tmp_path, "failed")
    assert [(x["outcome"], x["values"]) for x in lines(tmp_path)] == [("solved", 10), ("failed", 1)]


def test_a_refusal_names_its_rule_and_no_cell(tmp_path):
    table = patients(2)
    table = changed(table, table.index[table.ward == "icu"][2:], ward="medical")
    with pytest.raises(Refusal, match="icu"):
        site(write(tmp_path, fit(), table), tmp_path).admit()
    (line,) = lines(tmp_path)
    assert (line["outcome"], line["rule"], line["values"]) == ("refused", "min_count", 0)
    assert "icu" not in json.dumps(line)
    assert not (tmp_path / "earlier-rows.json").exists()


def test_lines_that_it_cannot_read_stay(begin, tmp_path):
    others = b'{"format": 2, "run": "later"}\n\xff half a li'
    (tmp_path / "disclosures.jsonl").write_bytes(others)
    begin().close("failed")
    *kept, own = (tmp_path / "disclosures.jsonl").read_bytes().splitlines()
    assert (b"\n".join(kept), json.loads(own)["outcome"]) == (others, "failed")


def test_without_a_record_only_a_site_without_a_policy_answers(begin, tmp_path, caplog):
    (tmp_path / "disclosures.jsonl").mkdir()
    with pytest.raises(Refusal, match=r"disclosures\.jsonl cannot be written"):
        begin()
    begin(policy=None).count("model", 1)
    assert "disclosures.jsonl cannot be written" in caplog.text


def test_a_disk_that_fills_up_stops_the_first_answer(begin, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    record = begin()
    monkeypatch.setattr(disclosures, "write_atomically", full)
    for _ in range(2):
        with pytest.raises(OSError, match="No space"):
            record.count("model", 1)
