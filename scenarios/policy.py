"""`[policy]`: an agent's own rules for what may leave it. coordinator/policy/ applies them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..agents.errors import InputError
from ..agents.settings import METHODS
from . import values
from .messages import at, shown, table_of

if TYPE_CHECKING:
    from .scenario import AgentSpec


@dataclass(frozen=True)
class Policy:
    """The three thresholds are those of vantage6's GLM."""

    # The only columns that a run may read; None for all.
    columns: tuple[str, ...] | None = None
    min_rows: int = 10
    # The fewest rows in a level or class that has any, and between the rows of two runs.
    min_count: int = 5
    min_agents: int = 3
    methods: tuple[str, ...] = ("consensus", "noisy")
    # Whether a standing agent holds each study until its owner agrees.
    approve: bool = False


def _names(value: object) -> list[str]:
    value = values.plain(value)
    if not isinstance(value, list | tuple):
        raise InputError(f'expected a list such as ["a", "b"], got {shown(value)}')
    return [values.text(name) for name in value]


def _threshold(value: object) -> int:
    return values.whole(value, 1)


_CHECKS: dict[str, Callable[[object], Any]] = {
    "columns": _names,
    "min_rows": _threshold,
    "min_count": _threshold,
    "min_agents": _threshold,
    "methods": lambda value: [values.choice(name, "method", METHODS) for name in _names(value)],
    "approve": values.flag,
}


def check_policy(table: object) -> dict[str, Any]:
    """Return the keys as plain values. An empty table is the default policy."""
    checked = {}
    for key, value in table_of(table, _CHECKS).items():
        if value is not None:
            with at(key):
                checked[key] = _CHECKS[key](value)
    return checked


def policy_of(spec: "AgentSpec") -> Policy | None:
    keys = spec.private.get("policy")
    if keys is None:
        return None
    frozen: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value for key, value in keys.items()
    }
    return Policy(**frozen)


def require_standing_policy(spec: "AgentSpec") -> Policy:
    """A standing agent answers studies that its owner has not seen, so it needs rules for them."""
    policy = policy_of(spec)
    if policy is None:
        raise InputError(f"{spec.place}: a standing agent needs a [policy]")
    if policy.columns is None and _names_a_table(spec.private):
        raise InputError(
            f"{spec.place}: [policy]: a standing agent with a table needs `columns`, the list of "
            "those that a study may read"
        )
    return policy


def _names_a_table(tree: object) -> bool:
    if isinstance(tree, dict):
        return "table" in tree or "data" in tree or any(map(_names_a_table, tree.values()))
    return isinstance(tree, list) and any(_names_a_table(one) for one in tree)
