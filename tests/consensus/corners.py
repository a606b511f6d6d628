"""Corner cases with answers in closed form: name → (problem, start, status, optimum)."""

import numpy as np
from consensus.problems import term
from consensus.zoo import split
from scipy.optimize import linprog

CORNERS = {}
_rng = np.random.default_rng(7)
_A = np.column_stack([np.ones(40), _rng.normal(size=(40, 3))])
_noise = _rng.normal(size=40)


def _add(name, size, terms, answer, start=None):
    status, optimum = (answer, None) if isinstance(answer, str) else ("solved", answer)
    CORNERS[name] = (
        (size, terms),
        None if start is None else np.array(start, float),
        status,
        optimum,
    )


def _least(kind, matrix, target):
    """The least loss, from an orthonormal basis of the same columns."""
    basis = np.linalg.qr(matrix)[0]
    if kind == "sum_squares":
        return 0.5 * np.sum((target - basis @ (basis.T @ target)) ** 2)
    return -linprog(-target, A_eq=basis.T, b_eq=np.zeros(basis.shape[1]), bounds=(-1, 1)).fun


def _linear(*coefficients, **keys):
    return term("linear", coefficients=np.array(coefficients, float), **keys)


for _kind in ("l1", "sum_squares"):
    _exact = _A @ [1.0, -2, 3, 0.1]
    for _unit in (1e-9, 1.0, 1e9):
        _add(f"exact {_kind} in {_unit}", 4, split(_kind, _A, offset=_unit * _exact), 0)
    _best = _least(_kind, _A, _noise)
    for _level in (1e6, 1e9):
        _add(f"{_kind} of {_level} + noise", 4, split(_kind, _A, offset=_level + _noise), _best)
    _add(f"{_kind} from afar", 4, split(_kind, _A, offset=_noise), _best, [1e12, -1e12, 1e9, 0])
    _add(f"{_kind} to the origin", 4, split(_kind, _A), 0, [1, 2, 3, 4])
    _add(f"{_kind} at the origin", 4, split(_kind, _A), 0)
    for _scale in (1e-25, 1e25):
        _add(
            f"{_kind} times {_scale}",
            4,
            split(_kind, _A, offset=_noise, scale=_scale),
            _scale * _best,
        )
    for _gap in (1.0, 3600.0):
        _ticks = np.column_stack([np.ones(40), np.arange(40.0)])
        _target = _noise + 0.2 * _ticks[:, 1]
        _stamps = split(_kind, _ticks * [1, _gap] + [0, 1.7e9], offset=_target)
        _add(f"{_kind} on timestamps {_gap} apart", 2, _stamps, _least(_kind, _ticks, _target))
    _grid = np.linspace(-1, 1, 40)
    _powers = split(_kind, np.vander(5 * _grid + 5, 12), offset=_noise)
    _add(
        f"{_kind} polynomial",
        12,
        _powers,
        _least(_kind, np.polynomial.legendre.legvander(_grid, 11), _noise),
    )
    _add(
        f"{_kind} with more columns than rows",
        40,
        [term(_kind, matrix=_A.T, offset=[1, 2, 3, 4])],
        0,
    )

_positive = term("box", lower=0)
_add("no terms", 3, [], 0)
_add("a constant", 2, [_linear(0, 0, constant=3)], 3)
_add(
    "only constraints", 4, [term("box", matrix=_A, lower=_A.sum(1) - 0.1, upper=_A.sum(1) + 0.1)], 0
)
_add("only equations", 4, [term("box", matrix=_A, lower=_A.sum(1), upper=_A.sum(1))], 0)
_add(
    "only two balls",
    2,
    [term("ball", offset=[5, 0], radius=3), term("ball", offset=[0, 5], radius=4.5)],
    0,
)
_add("vertex at the origin", 3, [_linear(1, 2, 3), _positive], 0)
_add("vertex at the origin, from elsewhere", 3, [_linear(1, 2, 3), _positive], 0, [5, -1, 2])
_add("tip of a cone", 3, [_linear(2, 1, 1), term("cone")], 0)
_add("parts that cancel", 2, [_linear(1, -1), term("box", lower=[7, 0], upper=[9, 7])], 0)
_add("a constant that cancels", 2, [_linear(1, 2, constant=-3), term("box", lower=1)], 0)
_add(
    "a constant that nearly cancels",
    2,
    [_linear(1, 2, constant=-3 + 1e-7), term("box", lower=1)],
    1e-7,
)
_add(
    "a faint slope over a long way",
    2,
    [_linear(1, 1e-9), term("box", lower=[1, -1e12], upper=[2, 0])],
    -999,
)
_add(
    "a fainter slope",
    2,
    [
        term("l1", on=[0], offset=[5]),
        _linear(0, 1e-13, constant=1),
        term("box", lower=[0, -1e15], upper=[2, 0]),
    ],
    -96,
)
_add("a far bound", 2, [_linear(-1, 1), term("box", lower=[0, 1], upper=[1e15, 2])], 1 - 1e15)
_add("a tiny bound", 1, [_linear(-1), term("box", upper=1e-20)], -1e-20)
_add("a far minimum", 1, [_linear(-1), term("sum_squares", scale=1e-14)], -0.5e14)
_add(
    "a far kink",
    1,
    [_linear(-1), term("l1", offset=[1e13], scale=2), term("l1", scale=0.5)],
    -0.5e13,
)
_add(
    "a box near 1e9",
    3,
    [term("sum_squares", offset=1e9 + np.arange(3.0)), term("box", upper=1e9)],
    2.5,
)
_add("a line near 1e9", 2, [_linear(1, -1), term("box", lower=1e9, upper=1e9 + 1)], -1)
_add(
    "1e20 for infinity",
    2,
    [_linear(-1, -2), term("box", lower=-1e20, upper=[1, 1]), term("box", upper=1e20)],
    -3,
)
_add(
    "mixed units",
    2,
    [term("sum_squares", offset=[1e9, 1e-6], weights=[1, 1e12]), term("box", upper=[1e9 - 1, 0])],
    1,
)
_add(
    "weights over 16 decades",
    5,
    [
        term("l1", offset=1 / 1e4 ** np.arange(5.0), weights=1e4 ** np.arange(5.0)),
        term("box", upper=0),
    ],
    5,
)
_add(
    "an exact penalty",
    2,
    [term("sum_squares", offset=[1, 3]), term("l1", matrix=np.array([[1.0, -1]]), scale=1e8)],
    1,
)
_add("a row of zeros", 2, [term("l1", matrix=np.array([[0.0, 0], [1, 1]]), offset=[3, 1])], 3)
_add(
    "a lasso that is all zero",
    4,
    [*split("sum_squares", _A, offset=_noise), term("l1", scale=1e6)],
    _noise @ _noise / 2,
)
_add("a separable hinge", 4, split("hinge", _A, labels=np.sign(_A[:, 1])), 0)
_add("a logarithm near its wall", 1, [term("neg_log"), _linear(1e9)], 1 + np.log(1e9))
for _angle in (1e-3, 1e-6, 1e-9):
    _wedge = term("box", matrix=np.array([[0, 1], [_angle, -1]]), lower=[1, 0])
    _add(f"a wedge of {_angle}", 2, [_linear(1, 0), _wedge], 1 / _angle)
    _spike = term("box", matrix=np.array([[1, -1], [-1, 1 + _angle]]), upper=[0, 1])
    _add(f"a spike of {_angle}", 2, [_linear(-1, 0), _spike, _positive], -1 / ((1 + _angle) - 1))
    _slit = term("box", matrix=np.array([[1, -1], [-1, 1 + _angle]]), lower=[0, 1])
    _add(f"a slit of {_angle}", 2, [_linear(1, 0), _slit, _positive], 1 / ((1 + _angle) - 1))

for _unit in (1e-12, 1.0, 1e12):
    _apart = [term("box", lower=_unit), term("box", upper=0.999 * _unit)]
    _add(f"boxes apart in {_unit}", 2, [term("l1"), *_apart], "infeasible")
    _add(f"a slope of {_unit}", 2, [_linear(_unit, 0), term("box", upper=1)], "unbounded")
_add(
    "balls apart", 2, [term("ball", radius=1), term("ball", offset=[2, 1], radius=1)], "infeasible"
)
_add("equations at odds", 4, [term("box", matrix=_A, lower=_noise, upper=_noise)], "infeasible")
_add(
    "a row of zeros at odds",
    2,
    [term("l1"), term("box", matrix=np.zeros((1, 2)), lower=1)],
    "infeasible",
)
_add(
    "simplex and halfspace",
    3,
    [term("simplex"), term("halfspace", normal=[1, 2, 3], bound=0.5)],
    "infeasible",
)
_add("outside a logarithm", 1, [term("neg_log"), term("box", upper=-1)], "infeasible")
_add(
    "a ray but no point",
    2,
    [_linear(-1, 0), term("box", on=[1], lower=1), term("box", on=[1], upper=0)],
    "infeasible",
)
_add("a free slope", 2, [_linear(1, 1)], "unbounded")
_add(
    "a faint free slope",
    2,
    [term("sum_squares", on=[0], offset=[1]), _linear(1, 1e-10)],
    "unbounded",
)
_add("a slope that beats a norm", 3, [_linear(1, 1, 1), term("l2", offset=[1, 2, 3])], "unbounded")
_add(
    "a flat direction", 2, [term("quadratic", hessian=np.ones((2, 2))), _linear(1, 0)], "unbounded"
)
_add("a ray in a cone", 3, [_linear(1, 2, 0), term("cone")], "unbounded")
_add("a flow with no link", 2, [term("neg_log"), term("box", on=[0], upper=1)], "unbounded")

# An exact fit, saved with fewer digits than a float has. The optimum is all but 0.
for _digits in (11, 13):
    _saved = np.array([float(f"{value:.{_digits}g}") for value in _exact])
    _best = _least("l1", _A, (_saved - _exact) * 10**_digits) / 10**_digits
    _add(f"a fit to {_digits} digits", 4, split("l1", _A, offset=_saved), _best)
_add(
    "a constant that cancels to 11 digits",
    3,
    [
        term("sum_squares", weights=[1, 2, 4]),
        _linear(7, 7, 7, constant=-63 + 1e-9),
        term("box", lower=0),
        term("hyperplane", normal=np.ones(3), value=7),
    ],
    1e-9,
)
# As with an optimum of 0, the rounding of the data bounds how well these can be met.
NEARLY_ZERO = ["a fit to 11 digits", "a fit to 13 digits", "a constant that cancels to 11 digits"]

# A fit whose large numbers dwarf the slope in one more variable.
_large_fit = [term("sum_squares", on=range(4), matrix=1e6 * _A, offset=1e5 + 100 * _noise)]
for _bound in (0, 1):
    _faint = [_linear(-1e-6, on=[4]), term("box", on=[4], lower=_bound)]
    _add(f"a faint ray from {_bound} beside a fit", 5, _large_fit + _faint, "unbounded")

    for _name, _set in {
        "halfspace": term("halfspace", on=[4], normal=[-1], bound=-_bound),
        "wide halfspace": term("halfspace", normal=-np.eye(5)[4], bound=-_bound),
    }.items():
        _add(
            f"a faint ray from {_bound} behind a {_name}",
            5,
            [*_large_fit, _faint[0], _set],
            "unbounded",
        )
_tip = [_linear(-1e-6, on=[4]), term("cone", on=[4, 5])]
_add("a faint ray from the tip of a cone", 6, _large_fit + _tip, "unbounded")
for _scale in (1e28, 1e40):
    _tie = term("sum_squares", matrix=np.array([[1.0, -1]]), scale=_scale)
    _add(f"a term dwarfed by {_scale}", 2, [term("sum_squares", offset=[1, 3]), _tie], 1)

for _shift in (1e3, 1e5, 1e7, 1.7e9):
    _stamps = split("sum_squares", _ticks + np.array([0, _shift]), offset=_target)
    _best = _least("sum_squares", _ticks, _target)
    _add(
        f"timestamps from {_shift} with an idle bound",
        2,
        [*_stamps, term("box", on=[1], lower=0)],
        _best,
    )

# These may end at the limit, but never with a wrong verdict.
TOO_HARD = [
    "a term dwarfed by 1e+28",
    "a term dwarfed by 1e+40",
    "a fainter slope",
    "a slit of 1e-06",
    "a slit of 1e-09",
    "a spike of 1e-06",
    "a spike of 1e-09",
]
