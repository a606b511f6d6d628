"""`proxring compare`."""

import csv
import json
import signal
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from processes import COMMAND, command_here, is_alive, proxring_command, wait_for

import proxring
from proxring import InputError
from proxring.agents.methods.base import Figures
from proxring.agents.settings import Schedule
from proxring.comparison.output import write_comparison
from proxring.comparison.running import Finished
from proxring.comparison.variants import Sweep
from proxring.coordinator.launch.options import Launch
from proxring.report.milestones import milestone

# F(x) = ½ (x − 1)² + 1, so F* = 1. A KM round with α = ½ shrinks 1 − x by a constant factor.
SCENARIO = """
variables = 1
[method]
gamma = 1
[stop]
measure_every = 1
[[agents]]
name = "a"
objective = [{ type = "sum_squares", offset = 1 }]
[[agents]]
name = "b"
objective = [{ type = "linear", coefficients = 0, constant = 1 }]
[[agents]]
name = "c"
"""


def variants(source, methods, *varied, **options):
    return Sweep(str(source), {}, options, Launch(out=Path("out"))).variants(methods, varied)


def rounds_to(gap, gamma):
    factor = 0.5 + 0.5 / (1 + gamma)
    return int(np.ceil(np.log(2 * gap) / (2 * np.log(factor))))


@pytest.mark.parametrize("mode", [["--in-process"], pytest.param([], marks=pytest.mark.long)])
def test_the_table_has_the_rounds_of_the_closed_form(mode, tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO)
    flags = ["--method", "km", "--vary", "gamma.scale=1,0.1", "--rounds", 100, *mode]
    done = proxring_command("compare", tmp_path / "s.toml", *flags, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert "km gamma.scale=0.1: completed" in done.stderr
    with (tmp_path / "out/comparison.csv").open() as file:
        fast, slow = csv.DictReader(file)
    assert float(fast["optimum"]) == pytest.approx(1, abs=1e-9)
    reached = [[row[f"rounds_to_{gap}"] for gap in ("1e-3", "1e-6")] for row in (fast, slow)]
    assert rounds_to(1e-6, 0.1) > 100
    expected = [[rounds_to(1e-3, 1), rounds_to(1e-6, 1)], [rounds_to(1e-3, 0.1), ""]]
    assert reached == [list(map(str, row)) for row in expected]
    # A step and a measurement a round, and the measurement of the start.
    assert int(fast["laps_to_1e-3"]) == 2 * rounds_to(1e-3, 1) + 1
    assert 0 < int(fast["bytes_to_1e-3"]) < int(fast["bytes_to_1e-6"])
    printed = done.stdout.partition("to a gap of 1e-6")[2].splitlines()[1].split()
    assert printed[:4] == ["km", "gamma.scale=1", fast["rounds_to_1e-6"], fast["laps_to_1e-6"]]
    method = proxring.read_run(tmp_path / "out" / slow["folder"]).settings["method"]
    assert method["gamma"] == {"scale": 0.1, "power": 0}
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("To a gap of 1e-6", "in traffic", "method.gamma.scale"))


def test_every_combination_runs_once_and_keeps_the_rest_of_a_schedule():
    methods = ["km,halpern", "consensus", "km"]
    found = variants("paper", methods, "gamma.scale=1e-3,1e-2", "N=2,3", rounds=7)
    assert len({one.launch.out for one in found}) == len(found) == 2 * 4 + 2
    assert [one.label for one in found[-3:]] == [
        "halpern gamma.scale=1e-2 N=3",
        "consensus N=2",
        "consensus N=3",
    ]
    settings = found[-3].scenario.settings
    assert (settings.gamma, settings.size, settings.stop.rounds) == (Schedule(1e-2, 1 / 8), 3, 7)
    assert len({one.problem for one in found}) == 2
    assert [one.launch.network.delay for one in variants("paper", [], "delay=0,5ms")] == [0, 0.005]


@pytest.mark.parametrize(
    ("varied", "cause"),
    [
        (["gamma.scale"], "KEY=VALUE"),
        (["gamma.scale=1,,2"], "KEY=VALUE"),
        (["gama.scale=1"], "gamma.scale"),
        (["gamma.scale=1,-1"], r"--vary: \[method\]: gamma: scale"),
        (["tolerance=nan"], "tolerance"),
        (["pattern=relay,average"], "add --method python"),
        (["epsilon=1,2"], r"no \[privacy\]"),
        (["seed=1", "method.seed=2"], "given twice"),
        ([f"{key}=1,2,3,4,5,6" for key in ("seed", "rounds", "gamma")], "at most 200 runs"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(varied, cause):
    with pytest.raises(InputError, match=cause):
        variants("stackloss", ["km"], *varied)


@pytest.mark.parametrize("name", ["report.html", "comparison.csv"])
def test_the_users_files_are_not_overwritten(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="would be overwritten"):
        command_here("compare", "stackloss", "--out", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def run_with(*rows):
    history = tuple(Figures(n, F, relative_violation=off) for n, (F, off) in enumerate(rows))
    return proxring.Result(
        status="completed",
        method="km",
        x=np.zeros(1),
        variables=("x",),
        objective=rows[-1][0],
        violation=0.0,
        rounds=len(rows) - 1,
        seconds=1.0,
        message="",
        name="n",
        agents=("a",),
        history=history,
    )


def test_passing_through_the_optimum_or_outside_the_constraints_reaches_no_gap():
    assert milestone(run_with((10, 0), (9, 0), (10, 0), (10, 0)), 10, 1e-3).rounds == 2
    assert milestone(run_with((10, 0.5), (10, 1e-4)), 10, 1e-3).rounds == 1
    assert milestone(run_with((10, 0), (None, 0)), 10, 1e-3) is None
    assert milestone(run_with((1, 0), (1e-7, 0)), 1e-17, 1e-6).rounds == 1


def test_more_runs_than_pens_are_all_listed_and_the_closest_drawn(tmp_path):
    (variant,) = variants("stackloss", ["km"])
    runs = [
        Finished(replace(variant, label=f"run-{n}"), run_with((40 - n, 0)), 10.0) for n in range(26)
    ]
    write_comparison(tmp_path, runs)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f"<bdi>run-{n}<" in page for n in range(26))
    assert [f"</i><bdi>run-{n}<" in page for n in (0, 1, 2, 25)] == [False, False, True, True]


@pytest.mark.long
def test_an_interrupted_comparison_leaves_no_process_and_resumes(tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO + "[recovery]\ncheckpoint_seconds = 0.05\n")
    out = tmp_path / "out"
    flags = [
        tmp_path / "s.toml",
        "--method",
        "km,ism",
        "--jobs",
        "1",
        "--optimum",
        "1",
        "--out",
        out,
    ]
    with psutil.Popen(
        [*COMMAND, "compare", *flags, "--rounds", "999999999"], stderr=subprocess.PIPE
    ) as command:
        try:
            wait_for(lambda: any(out.glob("km/parties/*c/state/checkpoint-*")), 200)
            descendants = [child.pid for child in command.children(recursive=True)]
        finally:
            command.send_signal(signal.SIGINT)
        assert b"Traceback" not in command.communicate(timeout=60)[1]
    wait_for(lambda: not any(map(is_alive, descendants)))
    done = proxring_command("compare", *flags, "--rounds", 60, "--resume", "--json")
    runs = json.loads(done.stdout)["runs"]
    assert [(run["method"], run["status"]) for run in runs] == [
        ("km", "completed"),
        ("ism", "completed"),
    ]
    assert runs[0]["to"]["1e-6"]["rounds"] == rounds_to(1e-6, 1)
