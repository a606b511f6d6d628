"""A run whose rows differ from an earlier run's by a few is refused."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from policy.clinics import COLUMNS, changed, fit, least_squares, patients, site, write

import proxring
from proxring.agents.errors import InputError
from proxring.agents.settings import Describe
from proxring.coordinator.policy import Refusal, Site

B, MORE = patients(2), patients(9)


@pytest.fixture
def answer(tmp_path):
    def answer(table=B, public=None, **keys):
        found = site(write(tmp_path, public or fit(), table, **keys), tmp_path)
        found.admit()
        found.remember_rows()

    return answer


CHANGES = {
    "added": lambda k: pd.concat([B, MORE[:k]]),
    "added, and all shuffled": lambda k: pd.concat([MORE[:k], B]).sample(frac=1, random_state=0),
    "removed": lambda k: B[k:],
    "corrected": lambda k: changed(B, range(k), crp=B.crp[:k] + 0.25),
    "replaced": lambda k: pd.concat([B[k:], MORE[:k]]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_table_that_has_changed(answer, change):
    answer()
    for rows in (1, 4):
        with pytest.raises(Refusal, match=r"min_count.*differ from those of the run 'study'"):
            answer(CHANGES[change](rows))
    answer(CHANGES[change](0))
    answer(CHANGES[change](6 if change == "corrected" else 5))


def test_a_subset_under_a_formula_that_shares_no_column(answer):
    answer(public=fit("stay ~ age"))
    with pytest.raises(Refusal, match="1 row,"):
        answer(public=fit("visits ~ crp", keys='subset = "patient != 2017"'))
    answer(public=fit("visits ~ crp", keys='subset = "patient >= 2005"'))


def test_two_halves_that_look_alike_are_other_rows(answer):
    for half in ("<", ">="):
        answer(public=fit("smoker ~ ward", keys=f'subset = "patient {half} 2060"'))


def test_a_weight_of_0_takes_a_row_out(answer):
    table = changed(B, [17], w=0.0)
    answer(table)
    with pytest.raises(Refusal, match="1 row,"):
        answer(table, fit(keys='weights = "w"'))


def test_another_order_of_levels_hides_no_change(answer):
    answer()
    turned = '[columns]\nward = { levels = ["icu", "medical", "surgical"] }\n'
    with pytest.raises(Refusal, match="1 row,"):
        answer(B[1:], fit().replace(COLUMNS, turned))


def test_a_term_with_data_is_compared_with_a_study(answer):
    answer()
    public, part = least_squares(["intercept", "age", "ward=icu"])
    answer(public=public, part=part)
    with pytest.raises(Refusal, match="1 row,"):
        answer(B[1:], public, part=part)


def test_every_earlier_run_counts_and_a_refused_one_does_not(answer):
    answer()
    with pytest.raises(Refusal):
        answer(B[4:])
    answer(B[5:])
    with pytest.raises(Refusal):
        answer(pd.concat([B, MORE[:1]]))


def test_of_two_runs_that_begin_together_the_second_to_answer_is_refused(tmp_path):
    sites = [site(write(tmp_path, fit(), table), tmp_path) for table in (B, B)]
    sites[0].admit()
    write(tmp_path, fit(), B[1:])
    sites[1].admit()
    sites[1].remember_rows()
    with pytest.raises(Refusal):
        sites[0].remember_rows()


def test_the_file_holds_no_cell_and_grows_with_neither_rows_nor_repeats(answer, tmp_path):
    file = tmp_path / "earlier-rows.json"
    answer()
    first = file.read_bytes()
    answer()
    assert file.read_bytes() == first
    assert json.loads(first)["format"] == 1
    for cell in (*B.crp, *B.stay, "icu"):
        assert str(cell).encode() not in first
    file.unlink()
    answer(patients(2, 999))
    assert len(file.read_bytes()) == len(first)


def test_a_damaged_file_stops_the_site(answer, tmp_path):
    (tmp_path / "earlier-rows.json").write_text('{"format": 1, "ru')
    with pytest.raises(Refusal, match="cannot be read"):
        answer()


def test_a_local_run_remembers_beside_the_scenario(tmp_path):
    first = proxring.solve(write(tmp_path, fit()), in_process=True)
    assert np.isfinite(first.x).all()
    assert [path.name for path in tmp_path.glob("*.json")] == ["b.earlier-rows.json"]
    with pytest.raises(InputError, match=r"policy.*1 row,"):
        proxring.solve(write(tmp_path, fit(), B[1:]), in_process=True)


def test_the_hospitals_allow_a_description_and_then_their_fit(tmp_path):
    example = proxring.load("hospitals").resolved()
    summary = Describe(("age", "creatinine", "smoker"), "ward")
    described = replace(example.settings, fit=None, describe=summary, variables=())
    names = [spec.name for spec in example.agents]
    for spec in example.agents:
        (tmp_path / spec.name).mkdir()
        for settings in (described, example.settings):
            found = Site(spec, settings, names, folder=tmp_path / spec.name)
            found.admit()
            found.remember_rows()
    # The four rows of west that the fit drops are what the description's sums hold beside it.
    default = replace(spec, private=spec.private | {"policy": {}})
    with pytest.raises(Refusal, match="4 rows,"):
        Site(default, example.settings, names, folder=tmp_path / "west").examine()
