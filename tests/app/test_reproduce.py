"""`proxring reproduce`, against plain NumPy, CVXPY and a closed form."""

import csv
import subprocess
from itertools import product

import numpy as np
import psutil
import pytest
from processes import COMMAND, proxring_command
from scipy.integrate import quad

import proxring
from proxring.central import solve_central
from proxring.reproduction import refinement
from proxring.reproduction.experiment import VARIANTS
from proxring.reproduction.findings import findings
from proxring.reproduction.output import FILES, claim_folder
from proxring.reproduction.published import TABLES
from proxring.reproduction.runs import Curve, Plan, Variant, instance, run_reference, run_variant
from proxring.scenarios.examples.function_space import distance_to_solution, solution_on_grid


def by_the_formulas(plan, variant):
    """F_n and D_n of section 5, one start at a time, with none of the package's operators."""
    scenario = instance(plan, variant.consistent)
    a, b = {"i": (1 / 4, 1 / 2), "ii": (1 / 8, 3 / 4)}[variant.steps]
    users = [agent.private for agent in scenario.agents]

    def ball(x):
        return x / max(1, np.linalg.norm(x))

    def mapping(user, x):
        sets = user["constraints"][0]["sets"]
        nearest = [x - max(0, s["normal"] @ x - s["bound"]) * s["normal"] for s in sets]
        return (x + ball(np.mean(nearest, axis=0))) / 2

    def step(user, x, n):
        term, gamma = user["objective"][0], 1e-3 / (n + 1) ** a
        reach, r = gamma * term["weights"], x - term["offset"]
        if variant.method in ("halpern", "km"):
            reach = np.minimum(reach, abs(r))
        y = mapping(user, x - reach * np.sign(r))
        if variant.method == "halpern":
            alpha = 1e-3 / (n + 1) ** b
            return ball(alpha * user["anchor"] + (1 - alpha) * y)
        return (x + y) / 2 if variant.method == "psm" else ball((x + y) / 2)

    figures = np.zeros((2, plan.rounds + 1))
    for x in scenario.settings.start:
        for n in range(plan.rounds + 1):
            for user in users:
                term = user["objective"][0]
                figures[0, n] += term["weights"] @ abs(x - term["offset"])
                figures[1, n] += np.linalg.norm(x - mapping(user, x))
            if variant.method == "psm":
                x = np.mean([step(user, x, n) for user in users], axis=0)
            else:
                for user in users:
                    x = step(user, x, n)
    return figures / plan.starts


@pytest.mark.parametrize("variant", [v for v in VARIANTS if v.order == "fixed"], ids=str)
def test_curves_follow_the_papers_formulas(variant):
    plan = Plan(seed=3, starts=2, rounds=6)
    objective, residual = by_the_formulas(plan, variant)
    curve = run_variant(plan, variant)
    np.testing.assert_allclose(curve.objective, objective, rtol=1e-12)
    np.testing.assert_allclose(curve.residual, residual, rtol=1e-9)
    assert (np.diff(curve.seconds) > 0).all()


@pytest.mark.parametrize("variant", [(True, "halpern", "ii", "shuffled"), (False, "psm", "i")])
@pytest.mark.long
def test_the_ring_carries_all_starts_to_the_same_curves(variant):
    here, ring = (run_variant(Plan(1, 3, 5, ring), Variant(*variant)) for ring in (False, True))
    np.testing.assert_array_equal(ring.rounds, np.arange(6))
    np.testing.assert_allclose(ring.objective, here.objective, rtol=1e-12)
    np.testing.assert_allclose(ring.residual, here.residual, rtol=1e-9)


def test_shuffling_changes_the_iterates():
    fixed, shuffled = (
        run_variant(Plan(0, 1, 2), Variant(True, "km", "i", order)).objective
        for order in ("fixed", "shuffled")
    )
    assert fixed[0] == shuffled[0]
    assert abs(fixed[1] - shuffled[1]) > 1e-6


@pytest.mark.parametrize("consistent", [True, False])
@pytest.mark.long
def test_the_optimum_is_that_of_a_central_solve(consistent):
    plan = Plan(seed=0, starts=1, rounds=1)
    central = solve_central(instance(plan, consistent)).objective
    reference = run_reference(plan, consistent)
    assert reference.optimum == pytest.approx(central, rel=1e-8)
    assert reference.curve.objective[-1] == pytest.approx(central, rel=1e-6)


def curve_of(objective, residual=None):
    rounds = np.arange(float(len(objective)))
    residual = 1 / (1 + rounds) ** 2 if residual is None else residual
    return Curve(rounds, np.array(objective, float), np.array(residual, float), rounds / 10)


def test_a_rule_met_at_a_turning_point_does_not_last():
    curve = curve_of([9, 5, 5.0005, 6, 4, *[3.9999] * 10], np.arange(15, 0, -1))
    assert curve.objective_reading == (2, 0.2, 5.0005, True)
    assert curve.lasting_reading == (5, 0.5, 3.9999, True)
    assert curve.residual_reading == (14, 1.4, 1, False)
    assert not curve_of([9, 5, 5.0005]).lasting_reading.met


def curves_like_the_papers(rounds=2000):
    """Each falls until the round of the paper's table, and then stays at the table's value."""
    curves, n = {}, np.arange(rounds + 1)
    for variant in VARIANTS:
        reading = TABLES[variant[:3]][0]
        end = reading.round - 1 if reading.met else 2000
        curves[variant] = curve_of(reading.value + 0.01 * np.maximum(end - n, 0))
    return curves


def verdicts(curves, consistent):
    return {finding.claim: finding.verdict for finding in findings(curves, consistent)}


def test_the_papers_own_figures_bear_out_its_findings():
    curves = curves_like_the_papers()
    every = verdicts(curves, True) | verdicts(curves, False)
    # In its Table 1, ISM needs fewer rounds than both of the proximal methods.
    assert {claim: v for claim, v in every.items() if v != "holds"} == {
        "The proximal methods converge faster than the subgradient method ISM (abstract).": (
            "does not hold"
        )
    }


def test_verdicts_follow_the_curves():
    curves = curves_like_the_papers()
    swapped = {v: curves[v._replace(steps="i" if v.steps == "ii" else "ii")] for v in curves}
    faster = "Step sizes (ii) are faster than (i) for the incremental methods."
    assert verdicts(swapped, True)[faster] == "does not hold"
    better = "Step sizes (ii) optimize better than (i) for the incremental methods."
    assert verdicts(swapped, False)[better] == "does not hold"
    curves[Variant(True, "km", "i", "shuffled")] = curves[Variant(True, "km", "ii")]
    curves[Variant(True, "psm", "i")] = curve_of(np.zeros(2001), np.ones(2001))
    changed = verdicts(curves, True)
    for start in ("The order", "D_n tends", "PSM needs", "PSM converges"):
        assert [v for claim, v in changed.items() if claim.startswith(start)] == ["holds in part"]


def test_a_short_run_decides_nothing_about_rounds():
    short = verdicts(curves_like_the_papers(rounds=50), True)
    assert short["Step sizes (ii) are faster than (i) for the incremental methods."] == "undecided"
    assert short["PSM needs more than 2000 rounds."] == "undecided"


def solution(t):
    shifted = 6 * t - 3
    return min(1, np.sign(shifted) * max(abs(shifted) - 1, 0))


def integral(function, low=0, high=1):
    corners = [t for t in (1 / 3, 2 / 3, 5 / 6) if low < t < high]
    return quad(function, low, high, points=corners or None)[0]


@pytest.mark.parametrize("size", [1, 7, 12])
def test_the_grid_has_the_geometry_of_l2(size):
    cells = [(j / size, (j + 1) / size) for j in range(size)]
    means = [size * integral(solution, *cell) for cell in cells]
    np.testing.assert_allclose(solution_on_grid(size) * size**0.5, means, atol=1e-12)
    heights = np.random.default_rng(0).normal(size=size)
    pieces = list(zip(heights, cells, strict=True))
    square = sum(integral(lambda t, h=h: (h - solution(t)) ** 2, *cell) for h, cell in pieces)
    assert distance_to_solution(heights / size**0.5) == pytest.approx(square**0.5)
    cost = sum(integral(lambda t, h=h: (h - 6 * t + 2) ** 2 / 2 + abs(h), *c) for h, c in pieces)
    parts = refinement.parts_of(proxring.load("function-space", N=size))
    assert sum(part.value(heights / size**0.5) for part in parts) == pytest.approx(cost)


def test_function_space_reaches_its_closed_form():
    result = proxring.solve(proxring.load("function-space", N=600), in_process=True, tolerance=1e-9)
    assert result.status == "solved"
    middles = (np.arange(600) + 0.5) / 600
    np.testing.assert_allclose(result.x * 600**0.5, [solution(t) for t in middles], atol=1e-6)
    assert result.objective == pytest.approx(5 / 3, abs=1e-5)


@pytest.mark.long
def test_only_the_plain_dot_product_needs_more_rounds_on_a_finer_grid():
    coarse, fine = refinement.run_grid(16), refinement.run_grid(64)
    for method, rounds in coarse.rounds.items():
        assert fine.rounds[method] == pytest.approx(rounds, rel=0.1)
    assert coarse.unweighted_rounds == coarse.rounds["km"]
    assert fine.unweighted_rounds > 4 * coarse.unweighted_rounds
    # Step functions approximate to first order.
    assert fine.distance == pytest.approx(coarse.distance / 4, rel=0.05)


@pytest.mark.long
def test_the_command_prints_and_keeps_the_tables(tmp_path):
    flags = ["--seed", "2", "--starts", "2", "--rounds", "4", "--out", tmp_path]
    done = proxring_command("reproduce", *flags, check=True)
    assert done.stdout.strip() == (tmp_path / "tables.txt").read_text().strip()
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(FILES)
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in tmp_path.glob("*.png"))
    lines = [line.replace("|", " ").split() for line in done.stdout.splitlines()]
    published = "Alg.3.1(i) paper 1850 0.028578 757.573942 1867 0.028840 0.003832"
    first = lines.index(published.split())
    objective, _ = by_the_formulas(Plan(2, 2, 4), Variant(True, "halpern", "i"))
    source, rounds, _, value, error, *_ = lines[first + 1]
    assert (source, rounds, value) == ("fixed", ">4", f"{objective[-1]:.6f}")
    optimum = solve_central(proxring.load("paper", seed=2)).objective
    assert error == f"{objective[-1] / optimum - 1:.1e}"
    with (tmp_path / "curves.csv").open() as file:
        runs = {(row["case"], row["method"]) for row in csv.DictReader(file)}
    methods = ("halpern", "km", "ism", "psm", "consensus")
    assert runs == set(product(("consistent", "inconsistent"), methods))
    claim_folder(tmp_path)


def test_the_users_files_are_not_overwritten(tmp_path):
    (tmp_path / "curves.csv").write_text("mine")
    with pytest.raises(proxring.InputError, match=r"curves\.csv would be overwritten"):
        claim_folder(tmp_path)
    with pytest.raises(proxring.InputError, match="cannot write there"):
        claim_folder(tmp_path / "curves.csv")
    assert (tmp_path / "curves.csv").read_text() == "mine"


@pytest.mark.parametrize("ending", ["terminate", "kill"])
@pytest.mark.long
def test_no_process_outlives_the_command(tmp_path, ending):
    flags = ["--starts", "1000", "--rounds", "10000", "--out", tmp_path]
    command = [*COMMAND, "reproduce", *flags]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr.readline().startswith("run 1 of")
            children = process.children(recursive=True)
        finally:
            getattr(process, ending)()
        # The pipe ends once every process that inherited it has.
        process.communicate(timeout=30)
    assert children
    alive = psutil.wait_procs(children, timeout=2)[1]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
