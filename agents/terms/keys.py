"""The keys of a function or set, which the signature of its constructor declares.

A parameter is a key. Its annotation says what a scenario file may give for it: `float` and `int`
are numbers, and the aliases below are arrays. One without a default is required.
"""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Key:
    # A vector has an entry for each row of r, and a matrix is square over those rows.
    form: Literal["number", "vector", "matrix", "groups"] = "number"
    required: bool = False
    # Whether inf and −inf may stand in it.
    infinite: bool = False


Vector = Annotated[ArrayLike, Key("vector")]
OptionalVector = Annotated[ArrayLike | None, Key("vector")]
Bounds = Annotated[ArrayLike, Key("vector", infinite=True)]
SquareMatrix = Annotated[Any, Key("matrix")]
Groups = Annotated[Iterable[ArrayLike], Key("groups")]


def keys_of(constructor: Callable[..., None]) -> dict[str, Key]:
    """Return a key for each keyword-only parameter."""
    keys = {}
    for name, parameter in inspect.signature(constructor).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            (key,) = getattr(parameter.annotation, "__metadata__", [Key()])
            keys[name] = replace(key, required=parameter.default is parameter.empty)
    return keys
