"""Closed convex sets, each a class. SETS holds those of these modules by name."""

from ..atoms import ConvexSet, declared
from .curved import Ball, Cone
from .polyhedra import Box, Halfspace, Hyperplane, L1Ball, Simplex

SETS = declared(ConvexSet)

__all__ = ["SETS", "Ball", "Box", "Cone", "Halfspace", "Hyperplane", "L1Ball", "Simplex"]
