"""Proxes at extreme scales, on raw data and at large sizes, against exact answers."""

from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from terms.operators import assert_matches, points

from proxring.agents.local.part import Part
from proxring.agents.terms.functions import (
    L1,
    L2,
    Huber,
    Linear,
    Logistic,
    NegLog,
    SumSquares,
    TotalVariation,
)
from proxring.agents.terms.sets import Box, Halfspace, L1Ball, Simplex
from proxring.agents.terms.term import Affine, Term
from proxring.protocol.errors import LocalError

SCALES = [1e-12, 1e-5, 0.7, 30.0, 1e5, 1e12]
exact = np.vectorize(Fraction, otypes=[object])


@pytest.mark.parametrize(
    ("atom", "slope"),
    [
        (Logistic(1, labels=1), lambda p: -1 / (1 + p.exp())),
        (NegLog(1), lambda p: -1 / p),
        (Huber(1, delta=2), lambda p: max(min(p, 2), -2)),
    ],
    ids=["logistic", "neg_log", "huber"],
)
def test_scalar_proxes_keep_their_digits(atom, slope):
    """The optimality condition, in 80 digits, changes sign within 1e-13 of the answer."""
    with localcontext(prec=80, Emax=10**15, Emin=-(10**15)):
        for size, sign, step in product(SCALES, (1, -1), SCALES):
            p = Decimal(atom.prox(np.array([sign * size]), step)[0])
            low, high = (
                q - Decimal(sign * size) + Decimal(step) * slope(q)
                for q in (p - abs(p) / 10**13, p + abs(p) / 10**13)
            )
            assert low <= 0 <= high, (sign * size, step)


def test_a_small_total_is_not_lost_among_large_entries():
    r = np.array([1e12, 1e12, -3.0])
    assert_allclose(Simplex(3, total=1e-9).project(r), [5e-10, 5e-10, 0], rtol=1e-14)
    assert_allclose(L1Ball(3, radius=1e-9).project(-r), [-5e-10, -5e-10, 0], rtol=1e-14)


@pytest.mark.parametrize("size", [1, 2, 3, 50, 3000])
def test_total_variation_meets_its_optimality_condition(size):
    random = np.random.default_rng(size)
    signals = [random.standard_normal(size).cumsum(), random.integers(0, 3, size) * 1.0]
    for signal, scale, step in product(signals, SCALES, SCALES):
        r = scale * signal
        p = TotalVariation(size).prox(r, step)
        dual, jumps, slack = (p - r).cumsum(), np.diff(p), 1e-13 * size * np.abs(r).max()
        assert abs(dual[-1]) <= slack
        assert (np.abs(dual) <= step + slack).all()
        assert (np.abs(dual[:-1] - step * np.sign(jumps))[np.abs(jumps) > slack] <= slack).all()


def raw_table(rows):
    """Return nearly collinear columns of unlike sizes beside an intercept, and a response."""
    random = np.random.default_rng(0)
    matrix = np.round([1, 60, 20, 9000] + [0, 8, 3, 500] * random.standard_normal((rows, 4)))
    return matrix, np.round(matrix @ [-40, 0.8, 0.6, 0.001] + 3 * random.standard_normal(rows), 1)


def solve_exactly(matrix, right):
    table = np.column_stack([matrix, right])
    for i in range(len(table)):
        table[i] /= table[i, i]
        for j in set(range(len(table))) - {i}:
            table[j] -= table[j, i] * table[i]
    return table[:, -1]


@pytest.mark.parametrize("rows", [7, 40])
@pytest.mark.parametrize("gamma", [1e-4, 1e-2, 1.0, 10.0])
def test_l1_on_raw_data_is_within_1e_9_of_the_rational_answer(rows, gamma):
    matrix, target = raw_table(rows)
    part = Part(4, [Term(L1(rows), Affine(4, matrix=matrix, offset=target))])
    a, b, x = exact(matrix), exact(target), np.ones(4)
    for change in points(4, 6):
        y = part.prox(x, gamma)
        # The answer only suggests which rows fit exactly. The rest is proved in fractions.
        r = matrix @ y - target
        fit = np.abs(r) < 1e-7
        signs = exact(np.sign(r) * ~fit)
        free = exact(x) - Fraction(gamma) * signs @ a
        multipliers = solve_exactly(a[fit] @ a[fit].T, a[fit] @ free - b[fit])
        truth = free - multipliers @ a[fit]
        assert all(abs(multipliers) <= gamma) and all(signs * (a @ truth - b) >= 0)
        assert np.linalg.norm(y - truth.astype(float)) <= 1e-9 * np.linalg.norm([x, y])
        x = y + 0.01 * change


@pytest.mark.parametrize("gamma", [1e-12, 1.0, 1e12])
def test_least_squares_on_raw_data(gamma):
    matrix, target = raw_table(12)
    part = Part(4, [Term(SumSquares(12), Affine(4, matrix=matrix, offset=target))])
    a, step = exact(matrix), Fraction(gamma)
    truth = solve_exactly(exact(np.eye(4)) + step * a.T @ a, 1 + step * a.T @ exact(target))
    assert_allclose(part.prox(np.ones(4), gamma), truth.astype(float), rtol=1e-9)


@pytest.mark.parametrize("loss", [SumSquares, Huber])
def test_a_matrix_taller_than_one_slice(loss):
    matrix, x = points(40, 30_000), points(40, 1, seed=1)[0]
    atom = loss(30_000, **({"delta": 2} if loss is Huber else {}))
    part = Part(40, [Term(atom, Affine(40, matrix=matrix, offset=1))])
    y = part.prox(x, 1e-3)
    assert part.objective[0].affine.matrix is matrix
    assert_allclose(y + 1e-3 * part.subgradient(y), x, atol=1e-9)


def test_many_variables_with_a_sparse_matrix():
    size = 2000
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
    part = Part(size, [Term(L1(size - 1), Affine(size, matrix=steps))])
    x = points(size)[0]
    assert_allclose(part.prox(x, 0.8), TotalVariation(size).prox(x, 0.8), atol=1e-9)


@pytest.mark.parametrize("first", [TotalVariation, L2])
def test_many_variables_with_two_terms(first):
    """For these pairs the prox of the sum is known to be a composition."""
    size = 400
    one, l1, x = first(size), L1(size), points(size)[0]
    y = Part(size, [Term(one, Affine(size)), Term(l1, Affine(size))]).prox(x, 0.5)
    inner, outer = (l1, one) if first is L2 else (one, l1)
    assert_allclose(y, outer.prox(inner.prox(x, 0.5), 0.5), atol=1e-9)


def test_many_variables_with_few_rows():
    matrix, x = points(1000, 6, seed=1), points(1000)[0]
    part = Part(1000, constraints=[Term(Box(6, lower=0, upper=1), Affine(1000, matrix=matrix))])
    assert_matches(part.mapping(x), x, lambda y: [matrix @ y >= 0, matrix @ y <= 1])


def test_closed_forms_combine():
    terms = [
        Term(SumSquares(2, scale=3), Affine(6, on=[4, 0], offset=[1, -2])),
        Term(L2(2), Affine(6, on=[0, 4])),
        Term(Linear(1, coefficients=2, scale=0.5), Affine(6, matrix=np.arange(6), offset=9)),
        Term(L1(2), Affine(6, on=[2, 1], offset=0.3)),
    ]
    part, x = Part(6, terms), points(6)[0]

    def model(y):
        pair = 1.5 * cp.sum_squares(y[[4, 0]] - np.array([1, -2])) + cp.norm2(y[[0, 4]])
        return pair + np.arange(6) @ y + cp.norm1(y[1:3] - 0.3)

    assert_matches(part.prox(x, 0.7), x, model, 0.7)
    assert part.state() == {"solvers": []}


@pytest.mark.parametrize(
    ("atom", "matrix"),
    [
        (Box(2, lower=[31337, -np.inf], upper=[np.inf, 0]), [[1, 2], [1, 2]]),
        (Box(2, lower=[1e-5, -np.inf], upper=[np.inf, 0]), [[1, 2], [1, 2]]),
        (Box(2, lower=1), [[1, 2], [0, 0]]),
        (Simplex(2), [[1, 2], [-1, -2]]),
        (Halfspace(2, normal=1, bound=-1), [[1, 2], [-1, -2]]),
    ],
)
def test_an_empty_set_is_reported_without_its_numbers(atom, matrix):
    part = Part(2, constraints=[Term(atom, Affine(2, matrix=matrix))])
    with pytest.raises(LocalError, match=r"^\D*empty\D*$"):
        part.mapping(np.ones(2))


def test_an_empty_domain_is_reported():
    part = Part(1, [Term(NegLog(2), Affine(1, matrix=[[1], [-1]], offset=1))])
    with pytest.raises(LocalError, match="domain is empty"):
        part.prox(np.ones(1), 1.0)
