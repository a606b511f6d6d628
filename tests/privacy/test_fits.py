"""What the summed gradients and Hessians of a fit show, and the cells of a sparse matrix."""

import numpy as np
import pytest
from fits.consortium import deal, patients, scenario_of
from scipy import sparse

import proxring
from proxring.privacy import assert_leak, assert_no_leak, audit


def fit(loss, lone=False, penalty=None):
    """Four sites. With `lone`, one row of p2's is the only one in the last column's category."""
    random, agents = np.random.default_rng(5), []
    for k in range(4):
        matrix = np.column_stack([np.ones(25), random.normal([50, 0], [9, 1], (25, 2))])
        category = np.arange(25) < (k == 2 if lone else 8)
        outcomes = {
            "sum_squares": {"offset": random.normal(size=25)},
            "logistic": {"labels": random.integers(0, 2, 25)},
            "poisson": {"counts": random.poisson(3, 25)},
        }
        terms = [{"type": loss, "matrix": np.column_stack([matrix, category]), **outcomes[loss]}]
        agents.append(proxring.Agent(f"p{k}", terms + [{"type": penalty}] * bool(penalty)))
    return proxring.problem(4, agents)


def listen(scenario):
    return audit(scenario, "p2", dishonest=False, membership_runs=0)


def test_a_category_with_one_member_shows_that_row_to_an_honest_first_agent():
    found = listen(fit("sum_squares", lone=True))
    rows = found.finding("first agent", "rows")
    assert (rows.status, rows.score.share, rows.from_totals) == ("partly recovered", 1 / 25, True)
    assert {leak.members[0] for leak in found.leaks} == {"p0"}
    assert not any("cannot read" in line for line in found.not_examined)


@pytest.mark.long
@pytest.mark.parametrize("loss", ["sum_squares", "logistic", "poisson"])
def test_listening_to_newtons_method_gives_no_row_but_all_the_others_get_a_gradient(loss):
    found = listen(fit(loss))
    assert_no_leak(found)
    assert found.finding("all other agents", "rows").status == "tried and failed"
    assert found.finding("all other agents", "subgradient").score.error < 1e-4
    assert found.finding("all other agents", "gram").score.error < 1e-9


@pytest.mark.long
@pytest.mark.parametrize(
    ("loss", "penalty", "how"),
    [
        ("logistic", "sum_squares", "a Hessian that one row fills"),
        ("poisson", None, "a Hessian that one row fills"),
        ("logistic", "l1", "kinks of the total objective"),
    ],
)
def test_a_cheating_first_agent_reads_the_rows_of_a_likelihood(loss, penalty, how):
    found = audit(fit(loss, penalty=penalty), "p1", rounds=20, membership_runs=0)
    assert_leak(found, "predecessor", "rows")
    assert found.finding("predecessor", "rows", "chosen").how == how
    assert not found.finding("successor", "rows").is_leak


@pytest.mark.long
def test_the_cells_of_a_sparse_matrix_show_but_not_whose_they_are():
    random, agents = np.random.default_rng(0), []
    for k in range(4):
        places = np.repeat(np.arange(150), 2), random.integers(0, 260, 300)
        matrix = sparse.csr_array((random.normal(size=300), places), shape=(150, 260))
        term = {"type": "l1", "matrix": matrix, "offset": random.normal(size=150)}
        agents.append(proxring.Agent(f"p{k}", [term]))
    found = audit(proxring.problem(260, agents), "p2", rounds=3, dishonest=False, membership_runs=0)
    for observer in ("first agent", "both neighbours"):
        assert found.finding(observer, "pattern").status == "pooled"
    assert found.finding("operator", "pattern").status == "tried and failed"
    assert found.finding("all other agents", "pattern").score.share == 1
    assert found.finding("all other agents", "pattern").is_leak
    assert not any("cannot read" in line for line in found.not_examined)


def formula_fit(formula, loss, penalty=(), **keys):
    """Four sites, of which site2 has the only row in which `rare` is 1."""
    frame = deal(patients(100), 4)
    frame["rare"] = 1 * (frame.index == frame.index[frame["at"] == 2][0])
    return scenario_of(frame, penalty, fit={"formula": formula, "loss": loss, **keys})


@pytest.mark.long
@pytest.mark.parametrize("kind", ["cox", "describe"])
def test_the_audit_reads_every_request_of_a_study(kind):
    frame, bounds = deal(patients(100), 4), {"age": {"bounds": [0, 120]}}
    scenario = scenario_of(frame, describe={"columns": ["age"]}, columns=bounds)
    if kind == "cox":
        scenario = formula_fit("surv(weeks, died) ~ age + smoker", "cox", cluster="n")
    found = audit(scenario, "site2", dishonest=False, membership_runs=0)
    assert not any("cannot read" in line for line in found.not_examined)
    assert_no_leak(found)


@pytest.mark.long
def test_the_check_of_the_sites_shows_a_lone_row_beside_a_lasso_too():
    scenario = formula_fit("stay ~ age + rare", "sum_squares", [{"type": "l1", "scale": 0.1}])
    found = audit(scenario, "site2", dishonest=False, membership_runs=0)
    rows = found.finding("first agent", "rows")
    assert (rows.status, rows.how) == ("partly recovered", "a column that one row fills")
