"""Bad arguments are refused by name."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from proxring.agents.errors import InputError
from proxring.agents.local.closest import Closest
from proxring.agents.local.part import Part
from proxring.agents.terms.functions import FUNCTIONS, L1
from proxring.agents.terms.sets import SETS, Ball
from proxring.agents.terms.term import Affine, Term

KINDS = FUNCTIONS | SETS | {"affine": Affine, "part": Part}
FUNCTION, SET = Term(L1(2), Affine(2)), Term(Ball(2, radius=1), Affine(2))


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("l1", {"weights": [1, -1]}, r"weights: entry \[1\]: a weight cannot be negative"),
        ("l1", {"weights": [1, np.nan]}, "weights holds NaN"),
        ("l1", {"weights": [1, np.inf]}, "weights must be finite"),
        ("l1", {"weights": [1, 2, 3]}, "weights has length 3, but needs length 2"),
        ("l1", {"weights": ["1", "2"]}, "weights must hold real numbers"),
        ("l1", {"weights": [1j, 2]}, "weights must hold real numbers"),
        ("l1", {"weights": np.ma.array([1, 2], mask=[0, 1])}, "weights has masked"),
        ("l2", {"scale": -1}, "scale must not be negative"),
        ("l2", {"scale": [1, 2]}, "scale must be one number"),
        ("huber", {"delta": 0}, "delta must be positive"),
        ("quantile", {"tau": 1}, "tau must lie"),
        ("hinge", {"labels": [0, -1]}, "labels are −1 and 1, or 0 and 1"),
        ("logistic", {"labels": [1, 2]}, "labels are −1 and 1, or 0 and 1"),
        ("logistic", {"labels": [1, 3], "trials": 2}, r"\[1\]: more successes than trials"),
        ("logistic", {"labels": [0.5, 1], "trials": 2}, "successes are counted in whole"),
        ("logistic", {"labels": 0, "trials": [1, -1]}, "trials are counted in whole"),
        ("poisson", {"counts": [1, -1]}, "a count cannot be negative"),
        ("poisson", {"counts": 1, "exposure": [1, -1]}, "an exposure cannot be negative"),
        ("poisson", {"counts": 1, "exposure": [1, 0]}, "the exposure is 0, but the count"),
        ("group_l2", {"groups": [[0, 1], [1]]}, "groups holds index 1 twice"),
        ("group_l2", {"groups": [[2]]}, "groups holds index 2, outside"),
        ("group_l2", {"groups": [0, 1]}, "groups must be a list of"),
        ("quadratic", {"hessian": [[1, 1], [0, 1]]}, "not symmetric"),
        ("quadratic", {"hessian": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ("quadratic", {"hessian": [[1e12, 0], [0, -1e-3]]}, "not positive semidefinite"),
        ("quadratic", {"hessian": sparse.csr_array([[0, 1], [1, 0]])}, "not positive semidefinite"),
        ("quadratic", {"hessian": [1, 2]}, "hessian has 1 rows"),
        ("box", {"lower": [0, 2], "upper": 1}, "lower is above upper at index 1"),
        ("box", {"lower": np.inf}, "lower is inf"),
        ("halfspace", {"normal": 0, "bound": 1}, "normal must not be zero"),
        ("ball", {"radius": -1}, "radius must not be negative"),
        ("simplex", {"total": -1}, "total must not be negative"),
        ("affine", {"on": [0, 0]}, "on holds index 0 twice"),
        ("affine", {"on": [-1]}, "on holds index -1, outside 0 to 1"),
        ("affine", {"on": [0.5]}, "on must be a list of whole numbers"),
        ("affine", {"on": []}, "on must not be empty"),
        ("affine", {"matrix": [[1, 2], [3]]}, "rows of equal length"),
        ("affine", {"matrix": [[1, 2, 3]]}, "matrix has 3 columns, but needs 2"),
        ("affine", {"matrix": sparse.csr_array([[1, np.nan]])}, "matrix holds NaN"),
        ("affine", {"matrix": [[1, 2]], "offset": [1, 2]}, "offset has length 2"),
        ("part", {"objective": [SET]}, "Ball is a set"),
        ("part", {"constraints": [FUNCTION]}, "L1 is a function"),
        ("part", {"bound": Closest([SET])}, "bound must be one plain set"),
        ("part", {"objective": [Term(L1(3), Affine(3))]}, "a term has 3 variables"),
        ("part", {"anchor": [1]}, "anchor has length 1"),
    ],
)
def test_refused(name, keys, message):
    with pytest.raises(InputError, match=message):
        KINDS[name](2, **keys)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([],), "at least one"), (([FUNCTION],), "plain sets"), (([SET], [0]), "not all be zero")],
)
def test_closest_refuses(arguments, message):
    with pytest.raises(InputError, match=message):
        Closest(*arguments)


def test_a_number_a_row_and_a_column_are_the_same_array():
    for weights in (2, [2, 2], [[2, 2]], [[2], [2]]):
        assert_array_equal(L1(2, weights=weights).weights, np.array([2.0, 2.0]), strict=True)
