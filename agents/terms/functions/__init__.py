"""Convex functions, each with its value, prox and a subgradient."""

from ..atoms import Function
from .logarithms import Logistic, NegLog
from .losses import L1, Hinge, Huber, Quantile, SumSquares
from .norms import L2, GroupL2, LInf
from .polynomials import Linear, Quadratic
from .variation import TotalVariation

FUNCTIONS: dict[str, type[Function]] = {
    "l1": L1,
    "sum_squares": SumSquares,
    "huber": Huber,
    "quantile": Quantile,
    "hinge": Hinge,
    "logistic": Logistic,
    "neg_log": NegLog,
    "l2": L2,
    "linf": LInf,
    "group_l2": GroupL2,
    "total_variation": TotalVariation,
    "linear": Linear,
    "quadratic": Quadratic,
}

__all__ = [
    "FUNCTIONS",
    "L1",
    "L2",
    "GroupL2",
    "Hinge",
    "Huber",
    "LInf",
    "Linear",
    "Logistic",
    "NegLog",
    "Quadratic",
    "Quantile",
    "SumSquares",
    "TotalVariation",
]
