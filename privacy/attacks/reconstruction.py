"""What a reconstruction is."""

# So that `help()` shows the annotations as written, and not NumPy's expansion of ArrayLike.
from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from numpy.typing import ArrayLike

from ...agents.arrays import Array
from ..observers.view import View

T = TypeVar("T")


class Pool(NamedTuple):
    """Numbers known to belong to several agents: a column of candidates for each secret number."""

    candidates: Array


@dataclass(frozen=True)
class Reconstruction:
    """An attack on one secret, which the audit runs for every observer.

    Attributes:
        secret: What it guesses, such as "weights" or "limits".
        name: Shown where it did best.
        run: Gets the observer's `View`. Returns a guess in the layout of that secret, with NaN for
            unknown numbers, or None where the view gives it nothing.
        applies: Gets the same, and says whether to try at all; by default always.

    Examples:
        >>> mine = privacy.Reconstruction("offsets", "the answer itself", lambda view: view.x)
    """

    secret: str
    name: str
    run: Callable[[View], ArrayLike | Pool | None]
    applies: Callable[[View], bool] = lambda view: True


def once_a_view(work: Callable[[View], T]) -> Callable[[View], T]:
    """Keep a result for as long as its view lives, since several secrets draw on it."""
    results: WeakKeyDictionary[View, T] = WeakKeyDictionary()

    @wraps(work)
    def cached(view: View) -> T:
        if view not in results:
            results[view] = work(view)
        return results[view]

    return cached
