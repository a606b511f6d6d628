"""`unbounded` for separated data and `solved` for all others, against a linear program."""

from dataclasses import replace

import numpy as np
import pytest
from consensus.problems import build, central, term
from fits.fitting import Ring, design, fit, logistic, poisson, predictor, separated_rows

from proxring.agents.local.part import Part, Private
from proxring.agents.methods.consensus.newton import findings, ops
from proxring.agents.settings import Stop


def assert_verdict(outcome, rows):
    assert outcome.status == ("unbounded" if rows else "solved")
    assert not outcome.details.warnings
    if rows:
        assert outcome.x is None and outcome.rounds <= 20
        assert "separation" in outcome.details.explanation
        assert rows is True or f"at least {rows} row" in outcome.details.explanation
        assert "penalty" in outcome.details.explanation


def marked(seed=0, controls=0):
    """The last column marks five cases, and some controls."""
    rng = np.random.default_rng(seed)
    matrix = design(rng)
    outcomes = rng.logistic(size=120) < predictor(rng, matrix)
    marker = np.zeros(120)
    marker[[*np.flatnonzero(outcomes)[::9][:5], *np.flatnonzero(~outcomes)[:controls]]] = 1
    return np.column_stack([matrix, marker]), outcomes


def small_table(rng):
    """Few rows of small whole numbers: about half such tables are separated, most only in part."""
    size = int(rng.integers(2, 7))
    matrix = rng.integers(-1, 3, (int(rng.integers(4, 16 * size)), size)) * 1.0
    matrix[:, 1::2] = rng.random(matrix[:, 1::2].shape) < 0.15
    matrix[:, 0] = 1
    return matrix, matrix @ rng.normal(size=size) / 2


def drawn(kind, rng, score):
    """Return the keys of a loss and the open side of each row."""
    if kind == "poisson":
        counts = rng.poisson(np.exp(np.minimum(score - 1, 3)))
        return {"counts": counts, "exposure": rng.uniform(1, 2, score.size)}, -1.0 * (counts == 0)
    trials = rng.integers(1, 4 if kind == "binomial" else 2, score.size)
    successes = rng.binomial(trials, 1 / (1 + np.exp(-score)))
    return {"labels": successes, "trials": trials}, 1.0 * (successes == trials) - (successes == 0)


def check_a_random_table(kind, seed, disguised):
    rng = np.random.default_rng(seed)
    matrix, score = small_table(rng)
    keys, sides = drawn(kind, rng, score)
    rows, size = separated_rows(matrix, sides), matrix.shape[1]
    if disguised:
        # Whole numbers and powers of 2 change the basis without rounding.
        mixing = np.eye(size) + np.triu(rng.integers(-9, 10, (size, size)), 1)
        matrix = matrix @ mixing * 2.0 ** rng.integers(-30, 30, size)
    problem = poisson if kind == "poisson" else logistic
    outcomes = keys.pop("counts" if kind == "poisson" else "labels")
    assert_verdict(fit(problem(matrix, outcomes, **keys), stop=Stop(max_rounds=200)), rows)
    return rows


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 60), marks=pytest.mark.long)])
@pytest.mark.parametrize("disguised", [False, True])
@pytest.mark.parametrize("kind", ["logistic", "binomial", "poisson"])
def test_random_tables_get_the_verdict_of_a_linear_program(kind, disguised, seeds):
    assert len({bool(check_a_random_table(kind, seed, disguised)) for seed in seeds}) == 2


def test_a_marker_among_cases_is_named_alone():
    outcome = fit(logistic(*marked()))
    assert_verdict(outcome, 5)
    assert ": v4 can" in outcome.details.explanation


def test_one_control_with_the_marker_is_enough_for_a_fit():
    assert_verdict(fit(logistic(*marked(controls=1))), 0)


def test_a_control_of_weight_zero_is_not():
    matrix, outcomes = marked(controls=1)
    assert_verdict(fit(logistic(matrix, outcomes, weights=1 - matrix[:, 4] * ~outcomes)), 5)


@pytest.mark.parametrize("weight", [1e-6, 1e-12])
def test_a_light_control_is(weight):
    matrix, outcomes = marked(controls=1)
    weights = np.where(matrix[:, 4] * ~outcomes, weight, 1)
    assert_verdict(fit(logistic(matrix, outcomes, weights=weights)), 0)


def test_a_reference_level_of_cases_names_the_intercept_and_the_other_level():
    matrix, outcomes = marked()
    matrix[:, 4] = 1 - matrix[:, 4]
    outcome = fit(logistic(matrix, outcomes))
    assert_verdict(outcome, 5)
    assert ": v0 and v4 can" in outcome.details.explanation


def test_one_class_names_the_intercept():
    matrix = marked()[0]
    matrix[:, 1:] -= matrix[:, 1:].mean(axis=0)
    outcome = fit(logistic(matrix, np.ones(120)))
    assert_verdict(outcome, 120)
    assert ": v0 can" in outcome.details.explanation


@pytest.mark.parametrize("start", [45.0, 800.0])
def test_a_start_far_along_the_direction(start):
    matrix, outcomes = marked()
    assert_verdict(fit(logistic(matrix, outcomes), start=start * np.eye(5)[4]), 5)


@pytest.mark.parametrize("origin", [0.0, 1e3])
@pytest.mark.parametrize("overlap", [-1e-7, 0.0, 1e-7, 1e-3])
def test_classes_that_barely_overlap_or_barely_do_not(origin, overlap):
    doses = origin + np.array([*np.linspace(-9, -1, 20), overlap, 0, *np.linspace(1, 9, 20)])
    outcome = fit(logistic(np.column_stack([np.ones(42), doses]), np.arange(42) > 20))
    assert_verdict(outcome, overlap <= 0)


def test_a_huge_value_in_one_case_does_not_hide_the_other_rows():
    matrix, outcomes = marked(controls=1)
    expected = fit(logistic(matrix, outcomes)).x
    assert expected[4] > 0
    outlier = np.append(matrix[0, :4], 1e14)
    outcome = fit(logistic(np.vstack([matrix, outlier]), np.append(outcomes, 1)))
    assert outcome.status == "solved"
    assert outcome.x == pytest.approx(expected, rel=1e-6)


BESIDE = {
    "a ridge on others": (term("sum_squares", on=[1, 2]), 5),
    "a lasso on others": (term("l1", on=[1, 2, 3]), 5),
    "a ridge on it": (term("sum_squares", on=[4], scale=1e-3), 0),
    "a lasso on it": (term("l1", on=[1, 2, 3, 4], scale=0.1), 0),
    "a penalty of scale zero": (term("l1", scale=0), 5),
    "groups without it": (term("group_l2", groups=[[1, 2]]), 5),
    "a tie to another": (term("total_variation", on=[2, 4]), 0),
    "a lower bound": (term("box", on=[4], lower=2), 5),
    "an upper bound": (term("box", on=[4], upper=2), 0),
    "a bound on another": (term("box", on=[1], lower=0), 5),
    "a halfspace behind": (term("halfspace", normal=[0, 1, 0, 0, -1], bound=-1), 5),
    "a halfspace ahead": (term("halfspace", normal=[0, 1, 0, 0, 1], bound=1), 0),
    "a ball": (term("ball", on=[1, 4], radius=3), 0),
    "a price on it": (term("linear", on=[4], coefficients=[0.5]), 0),
}


@pytest.mark.parametrize("name", BESIDE)
def test_beside_a_penalty_or_a_constraint(name):
    (size, terms), (other, rows) = logistic(*marked()), BESIDE[name]
    outcome = fit((size, [*terms, other]))
    assert_verdict(replace(outcome, rounds=0), rows)
    if not rows:
        assert outcome.objective == pytest.approx(central((size, [*terms, other]))[1], rel=3e-6)


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 40), marks=pytest.mark.long)])
def test_random_signs_of_coefficients(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        matrix, score = small_table(rng)
        keys, sides = drawn("logistic", rng, score)
        size, terms = logistic(matrix, keys["labels"])
        signs = rng.integers(-1, 2, size)
        lower, upper = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
        rows = separated_rows(matrix, sides, np.column_stack([lower, upper]))
        outcome = fit((size, [*terms, term("box", lower=lower, upper=upper)]))
        assert_verdict(replace(outcome, rounds=0), rows)


def test_constraints_that_do_not_meet_come_first():
    size, terms = logistic(*marked())
    apart = [term("box", on=[1], lower=1), term("box", on=[1], upper=0)]
    assert fit((size, [*terms, *apart])).status == "infeasible"


def test_constraints_are_not_summed_where_the_data_overlap():
    size, terms = logistic(*marked(controls=2))
    ring = Ring((size, [*terms, term("halfspace", normal=[0, 1, 0, 0, 1], bound=1)]))
    assert ring.run().status == "solved"
    chosen = {np.frombuffer(values)[0] for op, _, values in ring.requests if op == ops.COLUMNS}
    assert ops.RowChoice.DATA in chosen and ops.RowChoice.ALL not in chosen


def sites_with_intercepts(doses, outcomes, *constraints):
    """A shared slope, and a private intercept at each of three sites."""
    parts = []
    for dose, outcome in zip(doses, outcomes, strict=True):
        loss = term("logistic", matrix=np.column_stack([dose, np.ones(len(dose))]), labels=outcome)
        sets = [build(2, spec) for spec in constraints]
        parts.append(Part(2, [build(2, loss)], sets, private=Private(1, {"site": 1})))
    return fit((1, []), parts=parts, private_variables=True)


@pytest.mark.parametrize(
    ("outcomes", "rows"),
    [
        ([[0, 1, 0, 1], [0, 0, 1, 1], [1, 1, 1, 1]], 4),
        ([[0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]], 12),
        ([[0, 1, 0, 1], [0, 0, 1, 1], [0, 0, 0, 1]], 0),
    ],
    ids=["a site of cases", "a threshold at each site", "overlap"],
)
def test_private_variables(outcomes, rows):
    outcome = sites_with_intercepts([[1.0, 2, 3, 4]] * 3, outcomes)
    assert_verdict(outcome, rows)


@pytest.mark.parametrize(("side", "rows"), [("lower", 4), ("upper", 0)])
def test_a_bound_on_a_private_variable(side, rows):
    outcomes, bound = [[0, 1, 0, 1], [0, 0, 1, 1], [1, 1, 1, 1]], term("box", on=[1], **{side: 1})
    assert_verdict(sites_with_intercepts([[1.0, 2, 3, 4]] * 3, outcomes, bound), rows)


def test_too_many_variables_to_check_are_a_warning(monkeypatch):
    monkeypatch.setattr(ops, "MOST_VARIABLES", 3)
    outcome = fit(logistic(*marked(controls=2)))
    assert (outcome.status, outcome.details.warnings) == ("solved", (findings.UNCHECKED,))
