"""Closed convex sets, each a class. SETS holds those of these modules by name."""

from ..atoms import ConvexSet, declared
from .ball import Ball
from .cones import Cone, PsdCone
from .polyhedra import Box, Halfspace, Hyperplane, L1Ball, Simplex
from .power import ExpCone, PowerCone, RotatedCone

SETS = declared(ConvexSet)

__all__ = [
    "SETS",
    "Ball",
    "Box",
    "Cone",
    "ExpCone",
    "Halfspace",
    "Hyperplane",
    "L1Ball",
    "PowerCone",
    "PsdCone",
    "RotatedCone",
    "Simplex",
]
