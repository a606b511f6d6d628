"""Covariances against statsmodels, the reasons for giving none, and collinear columns."""

import numpy as np
import pytest
import statsmodels.api as sm
from consensus.problems import build, term
from consensus.zoo import split
from fits.fitting import Ring, design, fit, logistic, poisson, predictor
from numpy.testing import assert_allclose

from proxring.agents.local.part import Part, Private
from proxring.agents.settings import Stop

RNG = np.random.default_rng(0)
A = design(RNG)
SCORE, WEIGHTS, TRIALS = predictor(RNG, A), RNG.uniform(0.5, 3, 120), RNG.integers(1, 9, 120)
Y, EVENTS = SCORE + RNG.normal(size=120), 1.0 * (RNG.logistic(size=120) < SCORE)
SUCCESSES = RNG.binomial(TRIALS, 1 / (1 + np.exp(-SCORE)))
COUNTS = RNG.poisson(WEIGHTS * np.exp(SCORE))
BINOMIAL, POISSON = sm.families.Binomial(), sm.families.Poisson()


def squares(matrix=A, target=Y, kind="sum_squares", **keys):
    return matrix.shape[1], split(kind, matrix, offset=target, **keys)


def beside(problem, *others):
    return problem[0], [*problem[1], *others]


def glm(target, family, **keys):
    return sm.GLM(target, A, family, **keys).fit(method="newton", tol=1e-12, disp=False)


def covariance(outcome):
    return np.frombuffer(outcome.details.covariance, "<f8").reshape(outcome.x.size, -1)


FITS = {
    "least squares": (squares(), lambda: sm.OLS(Y, A).fit()),
    "weights": (squares(weights=WEIGHTS, scale=7), lambda: sm.WLS(Y, A, WEIGHTS).fit()),
    "weights of zero": (
        squares(weights=EVENTS),
        lambda: sm.OLS(Y[EVENTS > 0], A[EVENTS > 0]).fit(),
    ),
    "logistic": (logistic(A, EVENTS), lambda: glm(EVENTS, BINOMIAL)),
    "a common scale": (logistic(A, EVENTS, scale=1 / 120), lambda: glm(EVENTS, BINOMIAL)),
    "frequencies": (
        logistic(A, EVENTS, weights=TRIALS),
        lambda: glm(EVENTS, BINOMIAL, freq_weights=TRIALS),
    ),
    "binomial": (
        logistic(A, SUCCESSES, trials=TRIALS),
        lambda: glm(np.column_stack([SUCCESSES, TRIALS - SUCCESSES]), BINOMIAL),
    ),
    "poisson": (
        poisson(A, COUNTS, exposure=WEIGHTS),
        lambda: glm(COUNTS, POISSON, exposure=WEIGHTS),
    ),
    "an inactive constraint": (
        beside(logistic(A, EVENTS), term("box", lower=-1e3, upper=1e3)),
        lambda: glm(EVENTS, BINOMIAL),
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_equals_statsmodels(name):
    problem, expected = FITS[name][0], FITS[name][1]()
    outcome = fit(problem, inference=True)
    details, family = outcome.details, problem[1][0]["type"]
    assert (outcome.status, details.warnings, details.undetermined) == ("solved", (), ())
    assert_allclose(outcome.x, expected.params, rtol=1e-8)
    assert_allclose(covariance(outcome), expected.cov_params(), rtol=1e-7)
    assert (details.family, details.rows) == (family, len(expected.model.endog))
    assert details.degrees_of_freedom == (expected.df_resid if family == "sum_squares" else None)


def test_longley_keeps_the_digits_that_nist_certifies():
    data = sm.datasets.longley.load_pandas()
    matrix = sm.add_constant(data.exog).to_numpy()
    outcome = fit(squares(matrix, data.endog.to_numpy()), inference=True)
    assert outcome.rounds <= 4
    assert_allclose(
        outcome.x[[0, 1, 6]], [-3482258.63459582, 15.0618722713733, 1829.15146461355], 1e-10
    )
    errors = np.sqrt(covariance(outcome).diagonal())[[0, 1, 6]]
    assert_allclose(errors, [890420.383607373, 84.9149257747669, 455.478499142212], 1e-10)


REFUSALS = {
    "penalty": beside(squares(), term("sum_squares", on=[1, 2])),
    "a penalty, which": beside(logistic(A, EVENTS), term("l1", on=[1], scale=0.01)),
    "constraint is active": beside(squares(), term("box", on=[0], lower=100)),
    "the loss is huber": squares(kind="huber", delta=1),
    "different losses": beside(squares(), *logistic(A, EVENTS)[1]),
    "different scales": beside(squares(), *squares(scale=1.001)[1]),
    "no more than the coefficients": squares(A[:4], Y[:4]),
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_invalid_standard_errors_are_withheld_with_the_reason(reason):
    outcome = fit(REFUSALS[reason], inference=True)
    (warning,) = outcome.details.warnings
    assert (outcome.status, outcome.details.covariance) == ("solved", None)
    assert reason in warning


def test_an_active_constraint_is_met():
    outcome = fit(REFUSALS["constraint is active"], inference=True)
    rest = np.linalg.lstsq(A[:, 1:], Y - 100)[0]
    assert_allclose(outcome.x, [100, *rest], rtol=1e-4)


def test_an_unfinished_run_has_no_standard_errors():
    outcome = fit(logistic(A, EVENTS), inference=True, stop=Stop(max_rounds=2))
    assert (outcome.status, outcome.details.covariance) == ("limit", None)
    assert "stopped before" in outcome.details.warnings[0]
    (unmet,) = outcome.details.unmet
    assert (unmet.name, unmet.allowed) == ("dual_residual", 1e-6) and unmet.value > 1e-3


def test_private_variables_have_no_standard_errors():
    matrix = np.column_stack([A[:, 1:], A[:, 0]])
    parts = [Part(4, [build(4, t)], private=Private(1, {"site": 3})) for t in squares(matrix)[1]]
    outcome = fit((3, []), parts=parts, private_variables=True, inference=True)
    assert (outcome.status, outcome.details.undetermined) == ("solved", ())
    assert "private variables" in outcome.details.warnings[0]


def test_rows_are_counted_only_for_inference():
    ring = Ring(squares())
    outcome = ring.run()
    assert (outcome.details.rows, outcome.details.covariance) == (None, None)
    assert ring.workers[0].answer("screen", 0, np.empty(0)).max() == 1


# Two indicators that add up to the intercept, and a column of zeros.
TRAP = np.column_stack([A, EVENTS, 1 - EVENTS, np.zeros(120)])


def test_collinear_columns_leave_the_other_standard_errors():
    outcome, expected = fit(squares(TRAP), inference=True), sm.OLS(Y, TRAP[:, :5]).fit()
    assert outcome.details.undetermined == (0, 4, 5, 6)
    assert outcome.details.degrees_of_freedom == 115
    assert outcome.objective == pytest.approx(expected.ssr / 2, rel=1e-12)
    assert_allclose(covariance(outcome)[1:4, 1:4], expected.cov_params()[1:4, 1:4], rtol=1e-8)
    assert np.isnan(covariance(outcome)[[0, 4, 5, 6]]).all()


STAMPS = np.column_stack([A[:, :2], 1.7e9 + np.arange(120), 1.7e9 + 60 + np.arange(120)])
COLLINEAR = {
    "l1": (squares(TRAP, kind="l1"), (0, 4, 5, 6)),
    "huber": (squares(TRAP, kind="huber", delta=1), (0, 4, 5, 6)),
    "poisson": (poisson(TRAP, COUNTS), (0, 4, 5, 6)),
    "a ridge": (beside(squares(TRAP), term("sum_squares", on=[4, 5], scale=1e-6)), (6,)),
    "a lasso": (beside(squares(TRAP), term("l1", on=range(1, 7))), ()),
    "an equation": (beside(squares(TRAP), term("hyperplane", on=[4, 5], normal=1, value=0)), (6,)),
    "a loose box": (beside(squares(TRAP), term("box", lower=-1e3, upper=1e3)), (0, 4, 5, 6)),
    "other units": (squares(np.column_stack([A, A[:, 3] / 2.54e7])), (3, 4)),
    "nearly": (squares(np.column_stack([A, A[:, 1] + 1e-10 * WEIGHTS])), ()),
    "two clocks": (squares(STAMPS), (2, 3)),
}


@pytest.mark.parametrize("name", COLLINEAR)
def test_the_variables_that_collinear_columns_leave_open(name):
    problem, expected = COLLINEAR[name]
    outcome = fit(problem)
    found = set(outcome.details.undetermined)
    # The clocks differ by a multiple of the intercept, which is 4e-8 of their size.
    assert (outcome.status, found - {0} if name == "two clocks" else found) == (
        "solved",
        {*expected},
    )


def test_a_heavy_row_does_not_make_columns_look_collinear():
    tie = term("sum_squares", matrix=np.array([[1.0, -1]]), offset=[0], scale=1e30)
    ring = Ring((2, [term("sum_squares", offset=[1, 3]), tie]), stop=Stop(max_rounds=5))
    assert not ring.run().details.undetermined
    assert "newton" not in ring.ops


@pytest.mark.parametrize("weight", [1e8, 1e16])
def test_a_heavy_row_within_double_precision_is_solved(weight):
    tie = term("sum_squares", matrix=np.array([[1.0, -1]]), offset=[0], scale=weight)
    outcome = fit((2, [term("sum_squares", offset=[1, 3]), tie]))
    assert (outcome.status, outcome.details.undetermined) == ("solved", ())
    assert_allclose(outcome.x, [2, 2], rtol=1e-7)
