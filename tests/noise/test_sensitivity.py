"""One row moves a release by at most its sensitivity, whatever the request: by brute force."""

from itertools import product

import numpy as np
import pytest
from noise.rings import LOSSES, parts_of, problem, table

from proxring.agents.methods.noisy import ops
from proxring.agents.methods.noisy.coverage import split_part
from proxring.agents.methods.noisy.rows import ClippedSums

RANDOM = np.random.default_rng(0)
METRICS = [
    *(size * RANDOM.normal(size=(3, 3)) for size in (5e-324, 1e-3, 0.02, 1, 1e150, 1e307)),
    *(np.full((3, 3), value) for value in (0.0, 1.0, np.nan, np.inf)),
    np.diag([1e300, 0, 1e-300]),
    np.diag([9.0, 0, 0]),
]
POINTS = [
    *(size * RANDOM.normal(size=3) for size in (0, 0.1, 1e3, 1e200)),
    np.array([1.7e308, -1.7e308, 1.7e308]),
    np.array([np.nan, 1, 0]),
]
OUTLIER = {"dose": 1e300, "age": -1e300, "level": 1e300, "visits": 1e9, "weight": 1e300}


def rows_of(losses, data):
    (part,) = parts_of(problem([{"objective": [loss | {"data": data} for loss in losses]}]))
    return ClippedSums(split_part(part).losses, part.size)


def releases(rows):
    with np.errstate(all="ignore"):
        return {
            ops.COUNT: np.array([rows.count()]),
            ops.MOMENTS: np.array([rows.moments(metric) for metric in METRICS]),
            ops.GRADIENT: np.array([rows.gradient(*pair) for pair in product(METRICS, POINTS)]),
        }


def chosen(data, rows):
    return {name: column[rows] for name, column in data.items()}


def with_outlier(data):
    return {name: np.append(column, OUTLIER.get(name, column[0])) for name, column in data.items()}


def longest_moves(first, second):
    """Return the largest distance between two sets of releases, over its sensitivity."""
    return {
        op: max(sum(int(v) ** 2 for v in move) for move in first[op] - second[op]) / bound**2
        for op, bound in ops.SENSITIVITY.items()
    }


@pytest.mark.parametrize("loss", LOSSES)
def test_removing_any_row_stays_within_the_sensitivity_and_reaches_it(loss):
    data = with_outlier(table(5))
    whole = releases(rows_of([LOSSES[loss]], data))
    for row in range(6):
        less = releases(rows_of([LOSSES[loss]], chosen(data, np.arange(6) != row)))
        for op, move in longest_moves(whole, less).items():
            assert 0.99 < move <= 1, (op, row)


def test_a_row_that_serves_three_losses_counts_once():
    losses, data = [LOSSES[name] for name in ("l1", "sum_squares", "huber")], table(4)
    whole, less = (releases(rows_of(losses, chosen(data, slice(end)))) for end in (4, 3))
    assert all(0.99 < move <= 1 for move in longest_moves(whole, less).values())


def test_one_file_is_recognized_under_two_names_and_another_file_counts_in_full(tmp_path):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("dose,age,level\n1,30,4\n2,50,7\n")
    (tmp_path / "link.csv").symlink_to("a.csv")

    def count(*names):
        objective = [LOSSES["l1"] | {"data": str(tmp_path / name)} for name in names]
        (part,) = parts_of(problem([{"objective": objective}]))
        return ClippedSums(split_part(part).losses, 3).count()[0] / ops.COUNT_UNIT

    assert (count("a.csv", "link.csv"), count("a.csv", "b.csv")) == (2, 4)


@pytest.mark.parametrize("loss", ["l1", "logistic", "poisson"])
def test_a_share_does_not_depend_on_the_other_rows_even_in_its_last_bit(loss):
    data = table(203)
    whole, *pieces = (
        releases(rows_of([LOSSES[loss]], chosen(data, rows)))
        for rows in (slice(None), slice(1), slice(1, 70), slice(70, None))
    )
    for op, values in whole.items():
        np.testing.assert_array_equal(values, sum(piece[op] for piece in pieces))


def test_unclipped_releases_are_the_sums_that_they_stand_for():
    data = table(40)
    rows, x = rows_of([LOSSES["sum_squares"]], data), np.array([3.0, 1.0, -0.1])
    matrix = np.column_stack([np.ones(40), data["dose"], data["age"]])
    metric = np.diag([0.3, 0.05, 0.005])
    moments = (metric @ matrix.T @ matrix @ metric)[np.triu_indices(3)]
    found = rows.moments(metric) / ops.triangle_weights(3) / ops.ROW_UNIT**2
    np.testing.assert_allclose(found, moments, rtol=5e-3)
    shares = (matrix @ x - data["level"])[:, None] * matrix @ metric / 30
    found = rows.gradient(metric / 30, x)
    np.testing.assert_allclose(found[:3] / ops.GRADIENT_UNIT, shares.sum(axis=0), rtol=1e-4)
    assert found[3] / ops.SQUARE_UNIT == pytest.approx(np.square(shares).sum(), rel=1e-3)
