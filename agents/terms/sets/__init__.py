"""Closed convex sets, each with its projection."""

from ..atoms import ConvexSet
from .curved import Ball, Cone
from .polyhedra import Box, Halfspace, Hyperplane, L1Ball, Simplex

SETS: dict[str, type[ConvexSet]] = {
    "box": Box,
    "halfspace": Halfspace,
    "hyperplane": Hyperplane,
    "ball": Ball,
    "l1_ball": L1Ball,
    "simplex": Simplex,
    "cone": Cone,
}

__all__ = ["SETS", "Ball", "Box", "Cone", "Halfspace", "Hyperplane", "L1Ball", "Simplex"]
