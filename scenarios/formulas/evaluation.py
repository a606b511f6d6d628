"""The values of a checked expression, and their bounds. A row's value depends on that row alone."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ...agents.arrays import Array
from ...agents.settings import Column
from .expressions import CONDITIONS, Expression

Interval = tuple[float, float]
# By column: its values, where a category holds the index of its level.
Cells = Mapping[str, Array]

SPLINE_DEGREE = 3
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal, "not": np.logical_not, "negative": np.negative},
    **{"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs},
}


def evaluate(expression: Expression, cells: Cells) -> Array:
    """Return the value for each row; NaN where a part of it is missing or not finite.

    As in R, "false and NaN" is false and "true or NaN" is true.
    """
    if expression.column:
        return cells[expression.column]
    if expression.op == "number":
        return np.array(expression.numbers[0])
    arguments = [evaluate(argument, cells) for argument in expression.args]
    unknown = reduce(np.logical_or, map(np.isnan, arguments))
    if expression.op in ("and", "or"):
        decides = expression.op == "or"
        deciding = (~np.isnan(one) & ((one != 0) == decides) for one in arguments)
        decided = reduce(np.logical_or, deciding)
        return np.where(decided, float(decides), np.where(unknown, np.nan, float(not decides)))
    with np.errstate(all="ignore"):
        if expression.op == "in":
            values = np.isin(arguments[0], expression.numbers)
        else:
            values = _OPERATIONS[expression.op](*arguments)
    return np.where(unknown | np.isinf(values), np.nan, values)


def spline_basis(spline: Expression, cells: Cells) -> Array:
    """Return the cubic B-splines but the first, as R's bs does. Beyond the bounds they continue."""
    from scipy.interpolate import BSpline

    knots = np.pad(spline.numbers, SPLINE_DEGREE, mode="edge")
    basis = BSpline(knots, np.eye(spline_width(spline) + 1)[:, 1:], SPLINE_DEGREE)
    return np.asarray(basis(evaluate(spline.args[0], cells)))


def spline_width(spline: Expression) -> int:
    return len(spline.numbers) - 2 + SPLINE_DEGREE


def first_failure(expression: Expression, cells: Cells, row: int) -> str | None:
    """Say which part of the expression has no finite value in a row whose cells are all there."""
    own = {name: cells[name][row : row + 1] for name in expression.columns}
    if expression.op == "bs" or not np.isnan(evaluate(expression, own)).any():
        return None
    for argument in expression.args:
        if failure := first_failure(argument, own, 0):
            return failure
    given = ", ".join(f"{name} is {own[name][0]:g}" for name in expression.columns)
    return f"{expression.text} is not a finite number" + (f", since {given}" if given else "")


def bounds_of(expression: Expression, columns: Mapping[str, Column]) -> Interval | None:
    """Return bounds that hold while each column keeps to its own, by interval arithmetic."""
    op = expression.op
    if op in (*CONDITIONS, "category", "bs"):
        return 0.0, 1.0
    if op == "column":
        return columns[expression.column].bounds if expression.column in columns else None
    if op == "number":
        return expression.numbers[0], expression.numbers[0]
    ranges = [one for argument in expression.args if (one := bounds_of(argument, columns))]
    if len(ranges) < len(expression.args):
        return None
    return combine(op, *ranges)


def combine(op: str, *ranges: Interval) -> Interval | None:
    """Each operation is monotone on either side of 0, so its extremes lie at the ends or at 0."""
    points = [[low, high, *[0.0] * (low < 0 < high)] for low, high in ranges]
    with np.errstate(all="ignore"):
        values = _OPERATIONS[op](*np.meshgrid(*points))
    lowest, highest = float(values.min()), float(values.max())
    return (lowest, highest) if math.isfinite(highest - lowest) else None
