"""Cox regression against its definition, written out risk set by risk set."""

from decimal import Decimal, localcontext

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from fits.consortium import deal, patients, scenario_of, solved, study
from fits.fitting import separated_rows
from numpy.testing import assert_allclose

from proxring import InputError
from proxring.agents.terms.functions.cox import Cox

PATIENTS = deal(patients(90))
COLUMNS = ["age", "marker", "smoker"]
FORMULA = "surv(weeks, died) ~ age + marker + smoker"


def defined(x, matrix, times, events, weights, offset=0):
    """Efron's loss, gradient and Hessian. The arrays may hold complex numbers or Decimals."""
    r = matrix @ x + offset
    value, gradient, hessian = 0, 0 * x, 0 * np.outer(x, x)
    for time in np.unique(times[(events > 0) & (weights != 0)]):
        dead = (times == time) & (events > 0) & (weights != 0)
        count = int(dead.sum())
        value, gradient = value - weights[dead] @ r[dead], gradient - weights[dead] @ matrix[dead]
        for tie in range(count):
            mass = weights * np.exp(r) * (count * (times >= time) - tie * dead) / count
            shares, weight = mass / mass.sum(), weights[dead].sum() / count
            centred = matrix - shares @ matrix
            value += weight * (mass.sum().ln() if x.dtype == object else np.log(mass.sum()))
            gradient = gradient + weight * shares @ matrix
            hessian = hessian + weight * (centred.T * shares) @ centred
    return value, gradient, hessian


def pooled(frame, x, columns, weights=None, number=float):
    """The sum over the sites, each with its own risk sets."""
    convert = np.frompyfunc(number, 1, 1) if number is Decimal else np.asarray
    frame = frame.assign(_w=1.0 if weights is None else weights)
    parts = [
        defined(
            convert(x),
            convert(rows[columns].to_numpy(float)),
            rows.weeks.to_numpy(),
            rows.died.to_numpy(),
            convert(rows._w.to_numpy()),
        )
        for _, rows in frame.groupby("at")
    ]
    return [sum(own) for own in zip(*parts, strict=True)]


def assert_optimal(result, frame, columns):
    """In 60 digits, the Newton step from the answer is nothing beside a standard error."""
    assert result.status == "solved"
    with localcontext(prec=60, Emax=10**15, Emin=-(10**15)):
        value, gradient, hessian = pooled(frame, result.x, columns, number=Decimal)
    covariance = np.linalg.inv(hessian.astype(float))
    errors = np.sqrt(covariance.diagonal())
    assert np.abs(covariance @ gradient.astype(float) / errors).max() < 1e-6
    assert_allclose(result.standard_errors, errors, rtol=1e-6)
    assert result.objective == pytest.approx(float(value), rel=1e-7)


def table(seed):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.2, 3, 25) * (rng.random(25) < 0.85)
    times, events = rng.integers(0, 3 + 10 * seed, 25), rng.integers(0, 2, 25)
    return rng.normal(size=(25, 3)), times, events, weights


@pytest.mark.parametrize("seed", range(3))
def test_value_derivatives_and_prox_follow_the_definition(seed):
    matrix, times, events, weights = table(seed)
    cox, x = Cox(25, times=times, events=events, weights=weights, scale=2), np.array([1, -2, 0.5])
    r = matrix @ x
    value, gradient, hessian = (2 * part for part in defined(x, matrix, times, events, weights))
    slopes = cox.subgradient(r)
    rows, factors = cox.hessian_rows(r, matrix)
    assert_allclose([cox.value(r), cox.statement(cp, cp.Constant(r)).value], value, rtol=1e-12)
    assert_allclose([slopes @ matrix, cox.scores(r, matrix).sum(axis=0)], [gradient] * 2, 1e-10)
    assert_allclose((rows.T * factors) @ rows, hessian, 1e-10)
    for step in (1e-3, 1.0, 1e3):
        y = cox.prox(r, step)
        slopes = 2 * defined(y, np.eye(25), times, events, weights)[1]
        assert_allclose((r - y) / step, slopes, atol=1e-10)


@pytest.mark.parametrize("cluster", [pytest.param(None, marks=pytest.mark.long), "home"])
def test_robust_errors_are_the_infinitesimal_jackknife(cluster):
    frame = PATIENTS.assign(home=np.arange(90) // (9 if cluster else 1))
    keys = {"cluster": cluster} if cluster else {"errors": "robust"}
    result = study(frame, FORMULA, "cox", weights="w", **keys)
    groups = (frame.home * 3 + frame["at"]).to_numpy()
    # The derivative of the gradient by a cluster's weights, by the complex step.
    nudged = (frame.w * (1 + 1e-20j * (groups == group)) for group in np.unique(groups))
    scores = np.array([pooled(frame, result.x, COLUMNS, w)[1].imag * 1e20 for w in nudged])
    _, gradient, hessian = pooled(frame, result.x, COLUMNS, frame.w)
    influence = np.linalg.solve(hessian, scores.T)
    factor = len(scores) / (len(scores) - 1) * 89 / 87 if cluster else 1
    assert_allclose(gradient, 0, atol=1e-8)
    assert_allclose(result.covariance, factor * influence @ influence.T, rtol=1e-7)


def test_an_offset_is_added():
    plain = study(PATIENTS, FORMULA, "cox")
    shifted = study(PATIENTS, f"{FORMULA} + offset(2 * smoker)", "cox")
    assert_allclose(shifted.x, plain.x - [0, 0, 2], rtol=1e-8)


def ordered(swap=0.0):
    """Each death has the largest dose at risk, but for one that misses it by `swap`."""
    frame = pd.DataFrame({"weeks": np.arange(30), "died": 1, "dose": 30.0 - np.arange(30)})
    frame["at"] = np.arange(30) % 2
    if swap:
        frame.loc[12, "dose"] = frame.dose[10] + swap
    return frame


def with_outlier(value):
    frame = PATIENTS.copy()
    frame.loc[frame.weeks.idxmin(), ["marker", "weeks", "died"]] = value, 0, 1
    return frame


HARD = {
    "nearly in order": (ordered(swap=1e-6), ["dose"]),
    "e^r overflows": (ordered(swap=1e-9), ["dose"]),
    "a clock": (PATIENTS.assign(age=1.7e9 + np.round(60 * PATIENTS.age)), COLUMNS),
    "tiny units": (PATIENTS.assign(marker=1e-12 * PATIENTS.marker), COLUMNS),
    "one row outweighs its risk set": (with_outlier(1e9), COLUMNS),
    "all times tied": (PATIENTS.assign(weeks=3), COLUMNS),
    "a site without events": (PATIENTS.assign(died=PATIENTS.died * (PATIENTS["at"] > 0)), COLUMNS),
    "separated at one site only": (
        PATIENTS.assign(smoker=PATIENTS.smoker.where(PATIENTS["at"] > 0, 1 - PATIENTS.died)),
        COLUMNS,
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_a_finite_answer_that_is_hard_to_reach(name):
    frame, columns = HARD[name]
    result = study(frame, f"surv(weeks, died) ~ {' + '.join(columns)}", "cox")
    assert_optimal(result, frame, columns)


@pytest.mark.parametrize(
    ("frame", "terms", "named"),
    [
        (ordered(), "dose", "dose"),
        (ordered().assign(dose=lambda f: 1e6 + 1e-3 * f.dose), "dose", "dose"),
        (PATIENTS.assign(cure=(1 - PATIENTS.died) * PATIENTS.smoker), "age + cure", "cure"),
        (PATIENTS.assign(sum=PATIENTS.age - PATIENTS.weeks), "age + sum + smoker", "age and sum"),
    ],
)
def test_an_infinite_coefficient_is_unbounded(frame, terms, named):
    result = study(frame, f"surv(weeks, died) ~ {terms}", "cox")
    assert (result.status, result.x) == ("unbounded", None)
    assert f"separation: {named} can rank" in result.message


@pytest.mark.parametrize("tables", [10, pytest.param(80, marks=pytest.mark.long)])
def test_separation_agrees_with_a_linear_program_over_all_pairs(tables):
    statuses = []
    for seed in range(tables):
        rng = np.random.default_rng(seed)
        rows = int(rng.integers(6, 16))
        values = rng.integers(0, 2, (rows, 3)) if seed % 2 else rng.normal(size=(rows, 3))
        frame = pd.DataFrame(1.0 * values, columns=COLUMNS).assign(at=np.arange(rows) % 2)
        frame["weeks"] = rng.integers(0, rng.choice([3, 50]), rows)
        frame["died"] = 1 * ((rng.random(rows) < 0.5) | (frame.index == 0))
        pairs = [
            values[i] - values[j]
            for i in np.flatnonzero(frame.died)
            for j in np.flatnonzero((frame.weeks >= frame.weeks[i]) & (frame["at"] == i % 2))
        ]
        is_separated = separated_rows(1.0 * np.array(pairs), np.ones(len(pairs))) > 0
        result = study(frame, FORMULA, "cox")
        statuses.append(result.status)
        assert result.status == ("unbounded" if is_separated else "solved"), seed
        if not is_separated:
            assert_allclose(pooled(frame, result.x, COLUMNS)[1], 0, atol=1e-8, err_msg=str(seed))
    assert min(map(statuses.count, ("unbounded", "solved"))) >= tables / 5


def test_a_column_that_is_constant_at_each_site_is_undetermined():
    result = study(PATIENTS.assign(beds=100.1 * PATIENTS["at"]), f"{FORMULA} + beds", "cox")
    assert result.undetermined == ("beds",)
    assert_allclose(result.x[:3], study(PATIENTS, FORMULA, "cox").x, rtol=1e-9)


def test_a_ridge_gives_separated_data_an_answer():
    result = study(ordered(), "surv(weeks, died) ~ dose", "cox", [{"type": "sum_squares"}])
    assert result.status == "solved" and "penalty" in result.warnings[0]
    assert_allclose(pooled(ordered(), result.x, ["dose"])[1], -result.x, rtol=1e-8)


@pytest.mark.long
@pytest.mark.parametrize(("penalty", "upper"), [(30.0, None), (0.0, 100.0), (1.0, 0.3)])
def test_a_lasso_or_a_bound_agrees_with_a_quasi_newton_solve(penalty, upper):
    from scipy.optimize import minimize

    box = [] if upper is None else [{"type": "box", "on": ["smoker"], "upper": upper}]
    result = study(PATIENTS, FORMULA, "cox", [{"type": "l1", "scale": penalty}], box)

    def split(z):
        value, gradient, _ = pooled(PATIENTS, z[:3] - z[3:], COLUMNS)
        return value + penalty * z.sum(), np.append(gradient, -gradient) + penalty

    bounds = [(0, 1), (0, 1), (0, upper), (0, 1), (0, 1), (0, None)]
    best = minimize(split, np.zeros(6), jac=True, bounds=bounds, tol=1e-14)
    assert result.status == "solved"
    assert result.objective == pytest.approx(best.fun, rel=2e-6)
    assert_allclose(result.x, best.x[:3] - best.x[3:], atol=5e-3)


@pytest.mark.long
@pytest.mark.parametrize(("side", "status"), [("upper", "solved"), ("lower", "unbounded")])
def test_a_bound_on_an_infinite_coefficient(side, status):
    box = [{"type": "box", side: 1.0}]
    result = study(ordered(), "surv(weeks, died) ~ dose", "cox", constraints=box)
    assert result.status == status
    assert status == "unbounded" or result.x == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        ({}, {"method": "km"}, "cox needs the method consensus"),
        ({}, {"privacy": {"epsilon": 1, "delta": 1e-6}}, r"cox.*privacy|privacy.*cox"),
        ({"weeks": -1.0}, {}, "a time cannot be negative"),
        ({"died": 2}, {}, "died"),
    ],
)
def test_what_cox_cannot_do_is_refused(change, keys, words):
    with pytest.raises(InputError, match=words):
        fit = {"formula": FORMULA, "loss": "cox"}
        solved(scenario_of(PATIENTS.assign(**change), fit=fit, **keys))
