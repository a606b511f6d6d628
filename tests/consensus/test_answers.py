"""`solved`, `infeasible` and `unbounded` against Clarabel and closed forms."""

import zlib

import cvxpy as cp
import numpy as np
import pytest
from consensus import zoo
from consensus.corners import CORNERS, NEARLY_ZERO, TOO_HARD
from consensus.problems import central, rescaled, solve, term
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve
from terms.operators import CONE_TABLE, FUNCTION_TABLE, SET_TABLE

from proxring.agents.methods.base import DENSE_LIMIT
from proxring.agents.runtime.in_memory import run_in_memory
from proxring.agents.terms.custom import UserFunction
from proxring.scenarios.build import build_part
from proxring.scenarios.examples.paper import paper_scenario

ACCURACY = 3e-6


def generator(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def assert_answer(outcome, status, optimum, zero=0.0):
    assert outcome.status == status
    if optimum is None:
        assert (outcome.x, outcome.objective) == (None, None)
    else:
        assert outcome.objective == pytest.approx(optimum, rel=ACCURACY, abs=zero)


@pytest.mark.long
@pytest.mark.parametrize("family", zoo.FAMILIES, ids=lambda family: family.__name__)
def test_a_family_in_its_own_units_and_in_others(family):
    rng = generator(family.__name__)
    problem = family(rng)
    status, optimum = central(problem)
    assert_answer(solve(problem), status, optimum)
    factor = 10.0 ** rng.choice([-12, 12])
    other = rescaled(problem, rng, columns=4, rows=4, objective=factor, unit=1e-5)
    assert_answer(solve(other, agents=1), status, optimum and factor * optimum)


@pytest.mark.parametrize("operator", FUNCTION_TABLE + SET_TABLE + CONE_TABLE, ids=lambda o: o.name)
@pytest.mark.parametrize("with_matrix", [pytest.param(False, marks=pytest.mark.long), True])
def test_every_function_and_set(operator, with_matrix):
    rng, rows = generator(operator.name), operator.rows
    size = rows + 1
    affine = {"matrix": rng.normal(size=(rows, size))}
    affine = affine if with_matrix else {"on": rng.permutation(size)[:rows]}
    offset, target = rng.normal(size=rows), 3 * rng.normal(size=size)
    tested = term(operator.name, offset=offset, **affine, **operator.keys)
    x = cp.Variable(size)
    stated = operator.definition(
        (affine["matrix"] @ x if with_matrix else x[affine["on"]]) - offset
    )
    cost, conditions = (0, stated) if isinstance(stated, list) else (stated, [])
    # Pulled both ways, a set is active at least once.
    for side in (1, -1)[: 1 + bool(conditions)]:
        pulls = [term("sum_squares", offset=side * target + shift) for shift in (1, -1)]
        distance = sum(cp.sum_squares(x - pull["offset"]) / 2 for pull in pulls)
        model = cp.Problem(cp.Minimize(distance + cost), conditions)
        optimum = model.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        assert_answer(solve((size, [*pulls, tested]), agents=2), "solved", optimum)


@pytest.mark.parametrize("name", [name for name in CORNERS if name not in TOO_HARD])
def test_a_corner(name):
    problem, start, status, optimum = CORNERS[name]
    data = max((np.abs(spec.get("offset", 0)).max() for spec in problem[1]), default=0) or 1
    outcome = solve(problem, agents=2, start=start, max_rounds=3000)
    zero = 1e-12 * data if optimum == 0 or name in NEARLY_ZERO else 0
    assert_answer(outcome, status, optimum, zero=zero)


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_a_linear_program_far_from_the_origin(seed):
    rng = np.random.default_rng(seed)
    size, terms = zoo.linear_program(rng)
    centre = 1e6 * rng.normal(size=size)
    moved = [
        spec | {"offset": spec["matrix"] @ centre if "matrix" in spec else centre} for spec in terms
    ]
    assert_answer(solve((size, moved), agents=1, max_rounds=4000), *central((size, terms)))


@pytest.mark.long
@pytest.mark.parametrize("seed", [105, 110, 121, 132])
def test_a_ray_that_takes_long_to_find(seed):
    problem = zoo.unbounded(np.random.default_rng(seed))
    assert_answer(solve(problem, agents=1, max_rounds=2500), *central(problem))


@pytest.mark.long
@pytest.mark.parametrize("name", TOO_HARD)
def test_a_problem_at_the_edge_of_precision_gets_no_false_verdict(name):
    problem, start, status, optimum = CORNERS[name]
    outcome = solve(problem, agents=1, start=start, max_rounds=2000)
    if outcome.status != "limit":
        assert_answer(outcome, status, optimum)


@pytest.mark.parametrize("consistent", [True, False])
@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.long) for s in (8, 11))])
def test_the_papers_problem_takes_well_under_300_rounds(consistent, seed):
    scenario = paper_scenario(seed=seed, consistent=consistent).override(method="consensus")
    parts = [build_part(agent, scenario.settings) for agent in scenario.agents]
    outcome, _ = run_in_memory(scenario.settings, parts)
    assert outcome.status == "solved"
    assert outcome.rounds <= 200
    assert outcome.violation < 1e-5


def test_x_matches_a_closed_form():
    """The projection of (0, 3, 4) onto the cone; the last variable is unused and stays put."""
    terms = [term("sum_squares", on=[0, 1, 2], offset=[0, 3, 4]), term("cone", on=[0, 1, 2])]
    outcome = solve((4, terms), agents=5, start=np.array([0.0, 0, 0, 7]))
    assert outcome.x == pytest.approx([2.5, 1.5, 2, 7], abs=1e-5)


@pytest.mark.parametrize("scale", [1e-10, 1.0, 1e10])
def test_a_users_function_with_only_a_value_and_a_prox(scale):
    class Distance:
        def value(self, x):
            return np.abs(x - [1, 2, 3]).sum()

        def prox(self, x, step):
            return x - np.clip(x - [1, 2, 3], -step, step)

    own = term(lambda size: UserFunction(Distance(), size, scale=scale))
    assert_answer(solve((3, [own, term("box", upper=1.5)])), "solved", 2 * scale)
    pull = term("linear", coefficients=[2 * scale, 0, 0])
    assert_answer(solve((3, [own, pull])), "unbounded", None)


def test_a_sparse_matrix_among_few_variables():
    rng = generator("sparse")
    matrix = sparse.csr_array(rng.normal(size=(40, 20)) * (rng.random((40, 20)) < 0.2))
    cost = rng.normal(size=20)
    terms = [term("linear", coefficients=cost), term("box", lower=-1, upper=1)]
    outcome = solve((20, [*terms, term("box", matrix=matrix, upper=0.5)]))
    assert_answer(outcome, "solved", linprog(cost, matrix, np.full(40, 0.5), bounds=(-1, 1)).fun)


@pytest.mark.parametrize("as_hessian", [False, True])
def test_more_coupled_variables_than_a_dense_matrix_takes(as_hessian):
    size = DENSE_LIMIT + 1
    signal = generator("smooth").normal(size=size)
    jumps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")
    hessian = (jumps.T @ jumps).tocsr()
    rough = term("quadratic", hessian=hessian) if as_hessian else term("sum_squares", matrix=jumps)
    outcome = solve((size, [term("sum_squares", offset=signal), rough]), agents=2)
    assert outcome.status == "solved"
    assert outcome.x == pytest.approx(spsolve(sparse.eye_array(size) + hessian, signal), abs=1e-4)
