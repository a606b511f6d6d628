"""`proxring report`, and the run records that it reads."""

import base64
import csv
import json
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from processes import command_here, proxring_command

import proxring
from proxring.agents.methods.base import Figures
from proxring.coordinator.records.files import write_run
from proxring.report import charts
from proxring.report.output import write_report

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

AWKWARD = (
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "$\\frac{ costs in $",
    "_hidden",
    "=SUM(A1:A9)",
    "R&D &amp; 温度",
)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]


def result(**changes):
    history = tuple(Figures(n, 5 + 2.0**-n, 2.0**-n, seconds=n / 10) for n in range(5))
    fields = {
        "status": "solved",
        "method": "consensus",
        "x": np.array([1.5, -2.25]),
        "variables": ("price", "load"),
        "objective": 5.0,
        "violation": 0.0,
        "rounds": 4,
        "seconds": 2.0,
        "message": "all is well",
        "name": "market",
        "agents": ("north", "south", "east"),
        "history": history,
    }
    return proxring.Result(**fields | changes)


@pytest.fixture
def report(tmp_path):
    def write(*results, names=None):
        folders = [tmp_path / name for name in names or map(str, range(len(results)))]
        for folder, each in zip(folders, results, strict=True):
            write_run(folder, each)
        return Page(write_report(folders, tmp_path / "page.html"))

    return write


@pytest.fixture
def drawn(monkeypatch):
    """The axes of every chart, in the page's order."""
    axes, save = [], Figure.savefig

    def spy(figure, *args, **keywords):
        axes.extend(figure.axes)
        save(figure, *args, **keywords)

    monkeypatch.setattr(Figure, "savefig", spy)
    return axes


@pytest.mark.long
def test_the_command_reports_a_real_run(tmp_path):
    proxring.solve("stackloss", out=tmp_path)
    assert command_here("report", tmp_path).exit_code == 0
    page = Page(tmp_path / "report.html")
    assert "solved" in page.texts
    # The least absolute deviations fit of Brownlee's data.
    assert float(page.after("airflow")) == pytest.approx(0.83188, abs=1e-4)
    assert page.after("On one link").endswith("kB")
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(images) == 6
    for image in images:
        svg = base64.b64decode(image.removeprefix("data:image/svg+xml;base64,")).decode()
        assert "<path" in svg
        assert svg.count("href=") == svg.count('href="#')


def test_figures_are_the_records(report, drawn):
    page = report(result(laps=12, payload_bytes=2_500_000, recoveries=(1, 3)))
    shown = {
        key: page.after(key) for key in ("load", "Time a round", "On one link", "On all links")
    }
    assert list(shown.values()) == ["-2.25", "500 ms", "2.5 MB", "7.5 MB"]
    assert "recovered 2 times, going back to rounds 1, 3" in page.text
    objective, distance, residual = drawn
    assert [axes.get_yscale() for axes in drawn] == ["linear", "log", "log"]
    for axes in (distance, residual):
        np.testing.assert_array_equal(axes.lines[0].get_ydata(), 2.0 ** -np.arange(5))
    assert [line.get_xdata()[0] for line in objective.lines[1:]] == [1, 3]


@pytest.mark.parametrize("count", [1, 3])
def test_names_stay_text_and_nothing_is_fetched(report, tmp_path, count):
    awkward = result(
        variables=AWKWARD,
        x=np.arange(6.0),
        agents=AWKWARD,
        name="</title>" + AWKWARD[0],
        method=AWKWARD[1],
        message=AWKWARD[0],
        status="limit",
    )
    names = AWKWARD[1 : 1 + count]
    page = report(*[awkward] * count, names=names)
    assert {*AWKWARD, awkward.name} <= set(page.texts)
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    for _, attributes in page.tags:
        assert attributes.get("src", "data:").startswith("data:")
        assert not any(key.startswith("on") for key in attributes)
    assert "url(" not in page.text
    with (tmp_path / names[0] / "solution.csv").open(encoding="utf-8-sig") as file:
        assert [row["variable"] for row in csv.DictReader(file)][3:5] == ["_hidden", "'=SUM(A1:A9)"]


@pytest.mark.parametrize("status", ["failed", "infeasible", "unbounded"])
def test_a_run_without_an_answer(report, status):
    empty = result(status=status, x=None, objective=None, violation=None, history=(), rounds=0)
    for page in (report(empty), report(empty, result())):
        assert status in page.texts
        assert "all is well" in page.texts
    assert "There is no x to show." in report(empty).texts


def test_a_last_iterate_is_not_called_an_answer(report):
    page = report(result(status="limit"))
    assert "Last iterate" in page.texts
    assert "Answer" not in page.texts


def test_zeros_keep_their_place_on_a_log_scale(report, drawn):
    history = [Figures(n, None, value, 0.0) for n, value in enumerate([1, 1e-9, 0, 1e-3])]
    page = report(result(method="km", history=history))
    assert page.after("Violation") == "0"
    assert "Zero at every measured round." in page.texts
    assert [tag for tag, _ in page.tags].count("figure") == 1
    (axes,) = drawn
    assert list(axes.lines[0].get_ydata()) == [1, 1e-9, 0, 1e-3]
    assert axes.get_yscale() == "symlog"
    assert axes.get_ylim()[0] < 0 == axes.get_yticks()[0]


def test_progress_is_drawn_against_traffic(report, drawn):
    report(result(traffic=tuple((n, n, 100 * n) for n in range(1, 5))))
    (axes,) = [axes for axes in drawn if axes.get_xlabel() == "bytes on one link"]
    assert axes.lines[0].get_xydata().tolist() == [[100 * n, 2.0**-n] for n in range(1, 5)]


def test_a_run_that_measures_nothing_has_no_panel(report):
    history = tuple(map(Figures, range(5)))
    page = report(result(method="noisy", status="estimated", objective=None, history=history))
    assert "measures nothing" in page.text
    assert not [tag for tag, keys in page.tags if tag == "figure" or keys.get("class") == "charts"]


def test_values_at_the_ends_of_the_floats_are_counted(report):
    values = [1e308, -1e308, 5e-324, 1.0]
    history = [Figures(n, value, abs(value)) for n, value in enumerate(values)]
    assert "not drawn: 3 of 4 values" in report(result(history=history, objective=-1e308)).text


@pytest.mark.long
def test_runs_are_compared_within_their_own_problem(report, drawn):
    slow = result(method="km", status="completed", objective=7.0)
    other = result(name="other", variables=("a",), x=np.ones(1), objective=4.0)
    page = report(result(), other, slow)
    assert [tag for tag, _ in page.tags].count("h2") == 3
    np.testing.assert_array_equal(drawn[1].lines[1].get_ydata(), 2.0 ** -np.arange(5))
    np.testing.assert_array_equal(drawn[-2].lines[0].get_ydata(), 1 + 2.0 ** -np.arange(5))


@pytest.mark.long
def test_solved_runs_that_disagree_share_no_optimum(report):
    page = report(result(), result(objective=6.0))
    assert "The solved runs disagree" in page.text
    assert "Distance from the solved objective" not in page.texts


@pytest.mark.long
def test_a_million_variables_make_a_small_page(report, tmp_path, drawn):
    x = np.zeros(1_000_000)
    x[777_777] = 9.0
    page = report(result(x=x, variables=tuple(f"x{j}" for j in range(x.size)), history=()))
    assert "The first 1,000 of 1,000,000 variables" in page.text
    assert (tmp_path / "page.html").stat().st_size < 300_000
    assert [777_777, 9.0] in drawn[0].lines[0].get_xydata().tolist()


def test_several_starts_are_kept(report, tmp_path):
    page = report(result(x=np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]]), method="km"))
    assert "had 3 starts" in page.text
    assert proxring.read_run(tmp_path / "0").x.tolist() == [[1, 2], [3, 4], [5, 6]]
    with (tmp_path / "0" / "solution.csv").open(encoding="utf-8-sig") as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["variable"], last["value"], last["start"]) == ("load", "6.0", "2")


@pytest.mark.long
def test_the_users_matplotlib_settings_change_nothing(report):
    plain = report(result()).tags
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        assert report(result()).tags == plain


@pytest.mark.long
def test_folders_of_one_name_are_told_apart(report, tmp_path):
    page = report(result(), result(), names=["may/out", "june/out"])
    assert {"may/out", "june/out"} <= set(page.texts)
    assert tmp_path.name not in page.text


@pytest.mark.long
def test_only_a_report_is_overwritten(tmp_path):
    write_run(tmp_path, result())
    assert write_report([tmp_path], None) == write_report([tmp_path / "result.json"], None)
    with pytest.raises(proxring.InputError, match="would be overwritten"):
        write_report([tmp_path], tmp_path / "result.json")
    assert proxring.read_run(tmp_path).objective == 5


def test_too_many_runs_are_refused_before_any_is_read(tmp_path):
    with pytest.raises(proxring.InputError, match="at most 24 runs"):
        write_report([tmp_path / str(n) for n in range(charts.MOST_PENS + 1)], None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_record_survives_an_editor(tmp_path, encoding):
    row = Figures(*range(len(Figures._fields)))
    original = result(name="温度", history=(row,), laps=3, recoveries=(2,))
    write_run(tmp_path, original)
    path = tmp_path / "result.json"
    text = json.dumps(json.loads(path.read_text()), indent=2, ensure_ascii=False)
    path.write_text(text, encoding=encoding, newline="\r\n")
    read = proxring.read_run(str(tmp_path))
    assert vars(replace(read, x=read.x.tolist())) == vars(replace(original, x=[1.5, -2.25]))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 3', '"format": 4', "its format is 4"),
        ('"format": 3,', "", "not a run record"),
        ('"objective": 5.0', '"objective": NaN', "NaN is not a finite number"),
        ('"objective": 5.0', '"objective": 1e999', "1e999 is not a finite number"),
        ('"objective": 5.0', '"objective": 5.0, "objective": 6.0', "'objective' stands twice"),
        ('"rounds": 4', '"rounds": -4', r"\$.rounds"),
        ('"round": 2', '"round": "2"', r"\$.history\[2\].round"),
        ("[1.5, -2.25]", "[1.5]", "differ in length"),
        ("[1.5, -2.25]", "[[1.5, 1], 2]", "differ in length"),
        ('"settings": null', '"settings": {"columns": {"a": 1}}', r"\$.columns"),
        ('"settings": null', '"covariance": [[1, 2]]', "a row and a column for each"),
        ('"solved"', '"fine"', r"\$.status"),
        ("}]}", "", "not valid JSON"),
    ],
)
def test_a_damaged_record_is_refused_with_its_cause(tmp_path, old, new, cause):
    write_run(tmp_path, result())
    path = tmp_path / "result.json"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(proxring.InputError, match=rf"result\.json: .*{cause}"):
        proxring.read_run(tmp_path)


@pytest.mark.long
def test_a_folder_without_a_record_exits_2(tmp_path):
    done = proxring_command("report", tmp_path)
    assert done.returncode == 2
    assert "`proxring run --out DIR` writes it" in done.stderr
