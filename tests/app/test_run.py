"""`proxring run`, as a user meets it."""

import csv
import json
import os
import pty
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from processes import COMMAND, command_here, is_alive, party_pids, proxring_command, wait_for

# Least absolute deviations on Brownlee's data, as SciPy's HiGHS solves it.
STACKLOSS_OPTIMUM = 42.08115942

SCENARIO = """
variables = ["u", "v"]
[method]
{method}
[recovery]
checkpoint_seconds = 0.02
[[agents]]
name = "north"
objective = [{{ type = "sum_squares", offset = [1, 2] }}]
[[agents]]
name = "south"
{south}
[[agents]]
name = "east"
objective = [{{ type = "sum_squares", offset = [5, 0] }}]
"""
ORDINARY = 'objective = [{ type = "l1", offset = [3, 4] }]'


def write(folder, south=ORDINARY, method='name = "km"'):
    path = folder / "scenario.toml"
    path.write_text(SCENARIO.format(south=south, method=method))
    return path


def result_of(*arguments):
    done = command_here("run", *arguments, "--json")
    return done.exit_code, json.loads(done.stdout)


@contextmanager
def under_way(scenario, out, rounds=10**9):
    """Yield the launcher and all of its descendants, once every agent has a checkpoint."""
    command = [*COMMAND, "run", scenario, "--out", out, "--rounds", str(rounds)]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as launcher:
        try:
            wait_for(lambda: len({p.parent for p in out.glob("*/*/state/checkpoint-*")}) == 3)
            yield launcher, [child.pid for child in launcher.children(recursive=True)]
        finally:
            with suppress(psutil.NoSuchProcess):
                launcher.kill()


def test_json_and_the_run_folder_hold_the_answer(tmp_path):
    code, result = result_of("stackloss", "--out", tmp_path)
    assert (code, result["status"], result["method"]) == (0, "solved", "consensus")
    assert result["objective"] == pytest.approx(STACKLOSS_OPTIMUM, rel=1e-6)
    record = json.loads((tmp_path / "result.json").read_text())
    assert record["format"] == 3
    assert result.items() <= record.items()
    with (tmp_path / "solution.csv").open(encoding="utf-8-sig") as file:
        rows = [(row["variable"], float(row["value"])) for row in csv.DictReader(file)]
    assert rows == list(zip(result["variables"], result["x"], strict=True))


@pytest.mark.long
def test_a_limit_exits_3_and_says_that_x_is_no_answer():
    done = proxring_command("run", "stackloss", "--method", "km", "--max-rounds", 50)
    assert done.returncode == 3
    assert done.stdout.startswith("limit: ")
    assert "not an answer" in done.stdout
    assert "\x1b" not in done.stdout + done.stderr


def test_several_starts_have_a_summary(tmp_path):
    scenario = write(tmp_path, method='name = "km"\nstart = [[0, 0], [1, 1]]')
    done = command_here("run", scenario, "--rounds", 2, "--in-process")
    assert (done.exit_code, "first of 2 starts" in done.stdout) == (0, True)


@pytest.mark.long
def test_names_beyond_an_ascii_locale_are_run_and_printed(tmp_path):
    scenario = write(tmp_path)
    text = scenario.read_text().replace('"u"', '"größe"').replace("south", "Süd")
    scenario.write_text(text, encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = proxring_command("run", scenario, "--rounds", 2, "--out", tmp_path, env=ascii_only)
    assert (done.returncode, r"gr\xf6\xdfe" in done.stdout) == (0, True), done.stderr


@pytest.mark.long
def test_a_terminal_gets_live_progress():
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", "paper", "--method", "km", "--rounds", "1000"]
    shown = b""
    with subprocess.Popen(
        command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while data := terminal.read(4096):
                shown += data
    assert shown.count(b"\r\x1b[2Kround ") >= 2
    assert b"residual" in shown
    assert b"completed: " in shown


@pytest.mark.parametrize(
    ("number", "code"),
    [
        (signal.SIGINT, 130),
        *(
            pytest.param(*case, marks=pytest.mark.long)
            for case in [(signal.SIGTERM, 143), (signal.SIGKILL, -9)]
        ),
    ],
)
def test_no_process_outlives_the_launcher(number, code, tmp_path):
    with under_way(write(tmp_path), tmp_path / "out") as (launcher, descendants):
        assert len(descendants) == 5
        launcher.send_signal(number)
        assert "Traceback" not in launcher.communicate(timeout=30)[1]
        assert launcher.returncode == code
        wait_for(lambda: not any(map(is_alive, descendants)), 10)


@pytest.mark.long
def test_a_killed_supervisor_fails_the_run(tmp_path):
    with under_way(write(tmp_path), tmp_path / "out") as (launcher, descendants):
        launcher.children()[0].kill()
        assert launcher.wait(30) == 4
        wait_for(lambda: not any(map(is_alive, descendants)), 10)


@pytest.mark.long
def test_resume_after_the_whole_ring_was_killed(tmp_path):
    scenario, out, rounds = write(tmp_path), tmp_path / "out", 15_000
    with under_way(scenario, out, rounds) as (launcher, descendants):
        # The first checkpoint can be that of round 0.
        first = list(out.glob("*/*/state/checkpoint-*"))
        wait_for(lambda: not any(path.exists() for path in first))
        for pid in [launcher.pid, *party_pids(out).values()]:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        wait_for(lambda: not any(map(is_alive, descendants)), 10)
    flags = ["--out", out, "--rounds", rounds]

    refused = proxring_command("run", scenario, *flags)
    assert (refused.returncode, "add --resume" in refused.stderr) == (2, True)
    for changes in ({"south": ORDINARY.replace("4", "4.5")}, {"method": 'name = "ism"'}):
        refused = proxring_command("run", write(tmp_path, **changes), *flags, "--resume")
        assert (refused.returncode, "another problem" in refused.stderr) == (2, True)

    _, resumed = result_of(write(tmp_path), *flags, "--resume")
    assert resumed["x"] == result_of(scenario, "--rounds", rounds, "--in-process")[1]["x"]
    assert json.loads((out / "result.json").read_text())["recoveries"][-1] > 0


@pytest.mark.long
def test_a_damaged_checkpoint_is_passed_over(tmp_path):
    scenario, out = write(tmp_path), tmp_path / "out"
    result_of(scenario, "--out", out, "--rounds", 1000)
    for file in out.glob("parties/*south/state/checkpoint-*"):
        file.write_bytes(file.read_bytes()[:-1] + b"?")
    _, resumed = result_of(scenario, "--out", out, "--rounds", 1200, "--resume")
    assert resumed["x"] == result_of(scenario, "--rounds", 1200, "--in-process")[1]["x"]
    assert "is damaged" in next(out.glob("parties/*south/log")).read_text()


@pytest.mark.parametrize("flags", [[], pytest.param(["--in-process"], marks=pytest.mark.long)])
def test_a_bad_cell_exits_2_with_file_row_and_column(flags, tmp_path):
    (tmp_path / "rows.csv").write_text("u,v,y\n1,2,3\n4,n/a,6\n")
    scenario = write(tmp_path, 'objective = [{ type = "l1", data = "rows.csv", target = "y" }]')
    done = proxring_command("run", scenario, "--json", *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert all(part in done.stderr for part in ("rows.csv", "row 3", "'v'"))
    assert "Traceback" not in done.stderr


def test_the_text_of_a_users_exception_stays_with_that_agent(tmp_path):
    (tmp_path / "own.py").write_text("def project(x):\n    raise ValueError('margin 31.7')\n")
    scenario = write(tmp_path, 'constraints = [{ type = "python", object = "own:project" }]')
    done = proxring_command("run", scenario, "--out", tmp_path / "out", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], result["x"]) == (4, "failed", None)
    assert result["message"].startswith("south failed")
    assert "31.7" not in done.stdout + done.stderr
    files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    telling = [path.relative_to(tmp_path) for path in files if b"margin" in path.read_bytes()]
    assert telling == [Path("out/parties/002-south/log")]


@pytest.mark.long
def test_a_value_that_overflows_fails_the_run(tmp_path):
    south = 'objective = [{ type = "sum_squares", scale = 1e9 }]'
    code, result = result_of(write(tmp_path, south, 'name = "ism"\nstart = 1'), "--no-operator")
    assert (code, result["message"]) == (4, "south failed: a value stopped being finite")


@pytest.mark.long
def test_out_replaces_no_file_of_the_user(tmp_path):
    (tmp_path / "history.csv").write_text("mine")
    done = proxring_command("run", "stackloss", "--out", tmp_path)
    assert (done.returncode, (tmp_path / "history.csv").read_text()) == (2, "mine")
