"""What a reconstruction is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import ArrayLike

from ..agents.arrays import Array
from .view import View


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
