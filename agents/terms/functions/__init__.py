"""Convex functions, each a class. FUNCTIONS holds those of these modules by name."""

from ..atoms import Function, declared
from .base import SmoothLoss
from .likelihoods import Logistic, Poisson
from .logarithms import NegLog
from .losses import L1, Hinge, Huber, Quantile, SumSquares
from .norms import L2, GroupL2, LInf
from .polynomials import Linear, Quadratic
from .variation import TotalVariation

FUNCTIONS = declared(Function)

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
    "Poisson",
    "Quadratic",
    "Quantile",
    "SmoothLoss",
    "SumSquares",
    "TotalVariation",
]
