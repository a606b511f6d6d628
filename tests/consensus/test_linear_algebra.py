"""The shared linear algebra, against NumPy on whole dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from proxring.agents.local import linalg

random = np.random.default_rng(0)
MATRIX, WEIGHTS = random.normal(size=(9, 3)), random.random(9)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.csc_array, None])
@pytest.mark.parametrize("mixing", [None, random.normal(size=(3, 2))], ids=["scaled", "mixed"])
def test_the_gram_matrix_in_a_basis_over_several_passes(form, mixing, monkeypatch):
    monkeypatch.setattr(linalg, "ENTRIES_A_PASS", 4)
    on, basis = np.array([4, 0, 2]), linalg.Columns(np.array([1, 2, 4]), np.arange(2.0, 5), mixing)
    matrix = MATRIX if form else np.eye(3)
    rows = (matrix @ np.eye(5)[on])[:, basis.variables] * basis.scales
    rows = rows if mixing is None else rows @ mixing
    total, weights = np.ones((rows.shape[1],) * 2), WEIGHTS[: len(rows)]
    linalg.add_gram(total, on, form and form(MATRIX), weights, basis)
    assert_allclose(total, 1 + rows.T @ np.diag(weights) @ rows)


def test_a_hessians_root_has_its_rank_in_any_units():
    rows = MATRIX.T * 10.0 ** np.arange(-40, 50, 10)
    root = linalg.hessian_root(rows.T @ rows)
    assert len(root) == 3
    assert_allclose(root.T @ root, rows.T @ rows, rtol=1e-10)


@pytest.mark.parametrize(("gap", "rank"), [(1e-10, 3), (1e-16, 2)])
def test_a_second_sum_tells_collinear_columns_from_nearly_collinear_ones(gap, rank):
    rows = MATRIX @ np.array([[1, 0, 0.3], [0, 1, 0.7], [0, 0, gap]])
    whitened = rows @ linalg.whitening(rows.T @ rows)[0]
    columns = whitened @ linalg.split_range(whitened.T @ whitened)[0]
    assert_allclose(columns.T @ columns, np.eye(rank), atol=1e-6)


def test_elimination_with_collinear_private_columns_is_least_squares():
    rows = np.column_stack([MATRIX, MATRIX[:, 1:] @ [0.3, 0.7]])
    move = linalg.Elimination.dense(rows.T @ rows, 1).response(np.ones(1))
    lengths = np.linalg.norm(rows[:, 1:], axis=0)
    shortest = np.linalg.lstsq(rows[:, 1:] / lengths, -rows[:, 0])[0] / lengths
    assert_allclose(move, shortest, atol=1e-9)
