"""Counts: the prox far from the usual sizes, and the sides on which no minimum lies."""

from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from proxring.agents.terms.functions import Logistic, Poisson

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("count", [0, 3, 10**6])
@pytest.mark.parametrize("kind", ["poisson", "binomial"])
def test_the_prox_brackets_its_root_in_exact_arithmetic(kind, count):
    size = 10**6
    r, steps = np.array(list(product([-1e9, -800, -3, 0, 40, 800, 1e9], [1e-20, 1, 1e20]))).T
    if kind == "poisson":
        atom = Poisson(r.size, counts=count, exposure=size)
    else:
        atom = Logistic(r.size, labels=count, trials=size)

    def condition(p, v, t):
        mean = size * p.exp() / (1 if kind == "poisson" else 1 + p.exp())
        return p - v + t * (mean - count)

    with localcontext(prec=80, Emax=10**12, Emin=-(10**12)):
        for row in zip(atom.prox(r, steps), r, steps, strict=True):
            p, v, t = map(Decimal, row)
            margin = Decimal("1e-12") * (1 + abs(p))
            assert condition(p - margin, v, t) < 0 < condition(p + margin, v, t), row


def test_open_sides_are_those_of_rows_with_one_outcome():
    binomial = Logistic(5, labels=[0, 1, 2, 0, 2], trials=[2, 2, 2, 0, 2], weights=[1, 1, 1, 1, 0])
    assert_array_equal(binomial.open_sides(), [-1, 0, 1, 0, 0])
    assert_array_equal(Poisson(3, counts=[0, 1, 0], exposure=[1, 1, 0]).open_sides(), [-1, 0, 0])


def test_taking_rows_keeps_their_counts_and_weights():
    atom = Poisson(3, counts=[0, 1, 5], exposure=[1, 2, 4], weights=[1, 2, 3], scale=2)
    # Twice the last row at r = 1: 2 · 3 · (4e − 5).
    assert atom.take(np.array([2, 2])).value(np.ones(2)) == pytest.approx(12 * (4 * np.e - 5))
