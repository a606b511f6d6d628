"""Optimize together without sharing data.

The names in __all__ are public. They load on first use, so that an agent's process, which imports
this package too, pays for none of them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import terms
    from .agents.errors import InputError
    from .agents.terms import mappings
    from .api import Agent, load, problem, solve
    from .coordinator.records.files import read_run
    from .coordinator.records.result import Result
    from .prediction import predict
    from .scenarios.scenario import Scenario

__all__ = [
    "Agent",
    "InputError",
    "Result",
    "Scenario",
    "load",
    "mappings",
    "predict",
    "problem",
    "read_run",
    "solve",
    "terms",
]

_HOMES = {
    "InputError": ".agents.errors",
    "Result": ".coordinator.records.result",
    "Scenario": ".scenarios.scenario",
    "predict": ".prediction",
    "read_run": ".coordinator.records.files",
}
_MODULES = {"mappings": ".agents.terms.mappings", "terms": ".terms"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return import_module(_MODULES[name], __name__)
        if name in __all__:
            return getattr(import_module(_HOMES.get(name, ".api"), __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
