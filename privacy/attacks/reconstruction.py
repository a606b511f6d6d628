"""What a reconstruction is."""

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
    """`run` guesses one secret from a view, or returns None where the view gives it nothing.

    `applies` says whether it is meant for this method and these terms at all.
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
