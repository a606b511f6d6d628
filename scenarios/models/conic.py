"""A model in conic form: minimize ½ zᵀPz + cᵀz + d subject to b − Az ∈ K.

z holds the shared variables and then the agent's own, among them the helpers that CVXPY adds.
K is a product of cones in the order and scaling of the solver SCS, which is never run.
"""

import warnings
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...agents.arrays import Array
from ...agents.errors import InputError
from ...agents.terms.checks import Indices, Matrix
from .statement import Statement


@dataclass(frozen=True, eq=False)
class ConicForm:
    P: Matrix
    c: Array
    d: float
    A: Matrix
    b: Array
    # The cone of each run of rows: its kind, the rows, and its dimension, order or power.
    cones: list[tuple[str, Indices, float]]
    # The rows of each constraint that the author wrote, by its label.
    rows: dict[str, Indices]
    # The entries of z that hold each of the author's variables, in its shape.
    places: dict[str, Indices]
    # Each contribution as (matrix, constant).
    contributions: dict[str, tuple[Matrix, Array]]


def conic_form(statement: Statement) -> ConicForm:
    """Have CVXPY reduce the model, and find in the result what the author wrote.

    CVXPY replaces and reorders variables. So each expression of interest is set equal to a new
    variable, a probe. The equation's rows then give the expression in terms of z, and are dropped.
    """
    variables = _real_parts(statement.variables)
    shared = [] if statement.x is None else [statement.x]
    # The last probe is the only variable of a model that has none.
    probed = [*shared, *variables.values(), *statement.contributions.values(), cp.Constant(0.0)]
    probe = cp.Variable(sum(expression.size for expression in probed))
    equation = cp.hstack([cp.vec(expression, order="C") for expression in probed]) == probe
    data, offset, ids = _reduce(statement.cost, [equation, *statement.constraints.values()])
    reduced, A, b = data["param_prob"], sparse.csr_array(data["A"]), np.asarray(data["b"], float)
    A.eliminate_zeros()
    rows = dict(zip((c.id for c in reduced.constraints), _runs(reduced.constraints), strict=True))
    probe_rows = rows[equation.id]
    probe_columns = reduced.var_id_to_col[probe.id] + np.arange(probe.size)
    # With A z = b, the probe is maps · z + constants.
    maps = A[probe_rows] + _selection(probe_columns, A.shape[1])
    maps.eliminate_zeros()
    constants, runs = -b[probe_rows], _runs(probed)

    count = len(shared) + len(variables)
    entries = np.arange(sum(expression.size for expression in probed[:count]))
    columns = _selected_columns(maps[entries], constants[entries])
    # An entry that is no column of its own, as a zero of a diagonal matrix, keeps its probe.
    kept = entries[columns < 0] if A.shape[1] > probe.size else runs[-1]
    columns[columns < 0] = probe_columns[entries[columns < 0]]
    dropped = np.setdiff1d(np.arange(probe.size), kept)
    first = columns[runs[0]] if shared else np.empty(0, np.intp)
    order = np.r_[first, np.setdiff1d(np.arange(A.shape[1]), np.r_[first, probe_columns[dropped]])]
    place = np.full(A.shape[1], -1)
    place[order] = np.arange(order.size)

    hessian = sparse.csr_array(data["P"] if "P" in data else (A.shape[1], A.shape[1]))
    maps = maps[:, order]
    return ConicForm(
        P=hessian[order][:, order],
        c=np.asarray(data["c"], float)[order],
        d=offset,
        A=A[:, order],
        b=b,
        cones=_cones(data["dims"], probe_rows[dropped]),
        rows={
            label: rows[ids[constraint.id]]
            for label, constraint in statement.constraints.items()
            if ids[constraint.id] in rows and _keeps_its_multiplier(constraint)
        },
        places={
            name: place[columns[run]].reshape(variable.shape)
            for (name, variable), run in zip(variables.items(), runs[len(shared) :], strict=False)
        },
        contributions={
            name: (maps[run], constants[run])
            for name, run in zip(statement.contributions, runs[count:], strict=False)
        },
    )


def _real_parts(variables: dict[str, Any]) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    for name, variable in variables.items():
        if variable.is_complex():
            parts |= {f"{name}.real": cp.real(variable), f"{name}.imag": cp.imag(variable)}
        else:
            parts[name] = variable
    return parts


def _reduce(cost: Any, constraints: list[Any]) -> tuple[dict[str, Any], float, dict[int, int]]:
    """Return the solver's data, the objective's constant, and each constraint's new id."""
    try:
        with warnings.catch_warnings():
            # They advise on a solve that does not take place.
            warnings.simplefilter("ignore")
            problem = cp.Problem(cp.Minimize(cost), constraints)
            data, _, inverse = problem.get_problem_data(cp.SCS, ignore_dpp=True)
    except Exception as error:
        raise InputError(f"CVXPY cannot reduce it: {type(error).__name__}: {error}") from error
    offset = float(inverse[-1]["offset"])
    finite = [data["A"].data, data["c"], offset, data["P"].data if "P" in data else 0]
    if np.isnan(data["b"]).any() or not all(np.isfinite(numbers).all() for numbers in finite):
        raise InputError("its data hold NaN, or inf elsewhere than as the bound of an inequality")
    ids = {constraint.id: constraint.id for constraint in constraints}
    for step in inverse:
        renamed = getattr(step, "cons_id_map", None) or {}
        ids = {first: renamed.get(last, last) for first, last in ids.items()}
    return data, offset, ids


def _keeps_its_multiplier(constraint: Any) -> bool:
    """CVXPY splits the others into constraints whose multipliers mean something else."""
    is_complex = any(argument.is_complex() for argument in constraint.args)
    return not (is_complex or isinstance(constraint, cp.PowConeND))


def _runs(pieces: list[Any]) -> list[Indices]:
    """Return the indices of each piece, where they stand end to end."""
    ends = accumulate(piece.size for piece in pieces)
    return [np.arange(end - piece.size, end) for piece, end in zip(pieces, ends, strict=True)]


def _selection(columns: Indices, width: int) -> Matrix:
    return sparse.eye_array(width, format="csr")[columns]


def _selected_columns(maps: Matrix, constants: Array) -> Indices:
    """Return the column that each row picks unchanged, or −1."""
    single = np.flatnonzero((np.diff(maps.indptr) == 1) & (constants == 0))
    single = single[maps.data[maps.indptr[single]] == 1]
    columns = np.full(maps.shape[0], -1)
    columns[single] = maps.indices[maps.indptr[single]]
    return columns


def _cones(dims: Any, dropped: Indices) -> list[tuple[str, Indices, float]]:
    cones: list[tuple[str, Indices, float]] = [
        ("zero", np.setdiff1d(np.arange(dims.zero), dropped), 0)
    ]
    top = dims.zero
    for kind, height, parameter in [
        ("nonnegative", dims.nonneg, 0),
        *(("second-order", dimension, dimension) for dimension in dims.soc),
        *(("semidefinite", order * (order + 1) // 2, order) for order in dims.psd),
        ("exponential", 3 * dims.exp, 0),
        *(("power", 3, alpha) for alpha in dims.p3d),
    ]:
        cones.append((kind, np.arange(top, top + height), parameter))
        top += height
    return [cone for cone in cones if cone[1].size]
