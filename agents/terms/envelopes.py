"""Views of the atoms' own methods, under the names that the inner solver imports."""

from typing import Any

from .atoms import Atom, Curvature
from .functions import FUNCTIONS

__all__ = ["SMOOTH", "Curvature", "by_differences", "envelope_of"]

SMOOTH = tuple(kind for kind in FUNCTIONS.values() if kind.bounded_curvature)


def envelope_of(atom: Atom) -> Any:
    return None if atom.opaque else atom.envelope


def by_differences(prox: Any, v: Any, t: Any) -> Any:
    return prox.__self__.atom.envelope(v, t)
