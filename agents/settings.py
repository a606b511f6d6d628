"""The public part of a problem: what every party must agree on."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from ..protocol.capabilities import NEWEST_PROTOCOL, Capabilities, capabilities_of
from .arrays import Array
from .errors import InputError

METHODS = ("halpern", "km", "ism", "psm", "consensus", "python", "noisy")
LOSSES_WITH_ERRORS = ("sum_squares", "logistic", "poisson", "cox")
# On a ring each agent is a process; in one process many more fit.
MOST_AGENTS = 200
MOST_AGENTS_IN_PROCESS = 1000


@dataclass(frozen=True)
class Schedule:
    """The step sizes scale / (n + 1)^power, from n = 0."""

    scale: float
    power: float = 0.0

    def at(self, n: int) -> float:
        return float(self.scale / (n + 1) ** self.power)


@dataclass(frozen=True)
class CallableSchedule:
    """Step sizes from a user's function of n, for `gamma` or `alpha`."""

    key: str
    function: Callable[[int], float]

    def at(self, n: int) -> float:
        try:
            size = float(self.function(n))
        except Exception as error:
            raise InputError(f"{self.key}({n}) failed: {type(error).__name__}: {error}") from error
        if self.key == "alpha" and not 0 <= size <= 1:
            raise InputError(f"alpha({n}) must be from 0 to 1, got {size:g}")
        if self.key == "gamma" and not 0 < size < math.inf:
            raise InputError(f"gamma({n}) must be finite and above 0, got {size:g}")
        return size

    def __str__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"{name}(n), from {self.at(0)!r}"


@dataclass(frozen=True)
class Stop:
    """When a run ends. `rounds` asks for exactly that many and turns the other rules off."""

    max_rounds: int = 50_000
    rounds: int | None = None
    seconds: float | None = None
    tolerance: float = 1e-6
    objective_change: float | None = None
    residual: float | None = None
    # Rounds between measurements of F_n and D_n under the paper's methods.
    measure_every: int = 25

    @property
    def last_round(self) -> int:
        return self.max_rounds if self.rounds is None else self.rounds


@dataclass(frozen=True)
class Recovery:
    """How a ring treats a party that goes silent."""

    # Seconds of silence after which a neighbour counts as lost.
    patience: float = 120.0
    checkpoint_seconds: float = 2.0
    # How often the local launcher starts one party again.
    restarts: int = 5


@dataclass(frozen=True)
class Coupling:
    """Σ of the agents' contributions == 0, or <= 0, in each of `size` entries."""

    name: str
    size: int
    sense: str = "=="


@dataclass(frozen=True)
class Column:
    """What the parties agree that a column of their tables holds."""

    levels: tuple[str, ...] | None = None
    bounds: tuple[float, float] | None = None
    # Codes that stand for a missing value, such as −99.
    missing: tuple[float | str, ...] | None = None


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Its parts are checked expressions, as their author wrote them."""

    text: str
    # What stands before the ~.
    target: str
    # The factors of each term. The intercept has none.
    terms: tuple[tuple[str, ...], ...]
    # These are added to the linear predictor.
    offsets: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fit:
    """The model that every site fits to its own table."""

    formula: Formula
    loss: str
    # The loss's own keys, `weights` among them: a number, or the name of a column.
    keys: Mapping[str, float | str] = field(default_factory=dict)
    subset: str | None = None
    # "classical" or "robust". With a cluster it is robust.
    errors: str = "classical"
    cluster: str | None = None
    # "refuse" or "drop".
    missing: str = "refuse"
    # The agents' names, if the formula or the subset uses `site`.
    sites: tuple[str, ...] = ()
    # Every column that a site reads.
    columns: tuple[str, ...] = ()

    def tree(self) -> dict[str, float | str]:
        """Return the keys of [fit], as a file has them."""
        keys = {
            "formula": self.formula.text,
            "loss": self.loss,
            **self.keys,
            "subset": self.subset,
            "errors": self.errors,
            "cluster": self.cluster,
            "missing": self.missing,
        }
        return {key: value for key, value in keys.items() if value is not None}


@dataclass(frozen=True)
class Describe:
    """The columns to summarize over all sites: in all, and for each level of `by`."""

    columns: tuple[str, ...]
    by: str | None = None


@dataclass(frozen=True)
class Privacy:
    """(ε, δ)-differential privacy for one row, where `honest` agents add their noise."""

    epsilon: float
    delta: float
    honest: int = 1


@dataclass(frozen=True)
class Budget:
    """The most that one agent allows over all runs, and the file of what it has spent."""

    limit: Privacy
    ledger: Path


@dataclass(frozen=True, eq=False)
class Settings:
    """A schedule or start that is None takes the method's default."""

    name: str
    # The names of the variables, or their count.
    variables: tuple[str, ...] | int
    # One of METHODS, or "auto" until the scenario has chosen.
    method: str = "auto"
    gamma: Schedule | CallableSchedule | None = None
    alpha: Schedule | CallableSchedule | None = None
    # Shape (N,), or (starts, N) under the paper's methods.
    start: Array | None = None
    order: str = "fixed"
    seed: int = 0
    stop: Stop = field(default_factory=Stop)
    recovery: Recovery = field(default_factory=Recovery)
    # The format of the ring file. The parties keep to its ops.
    protocol: int = NEWEST_PROTOCOL
    # "paper", or "auto" for a metric and schedules from the data.
    steps: str = "paper"
    # How a user's own method combines the agents' steps: "relay" or "average".
    pattern: str = "relay"
    # Of the code of a user's own method, which every party loads for itself.
    method_digest: str = ""
    couplings: tuple[Coupling, ...] = ()
    # Whether some agent has variables of its own. Who, and how many, stays private.
    private_variables: bool = False
    inference: bool = False
    columns: Mapping[str, Column] = field(default_factory=dict)
    privacy: Privacy | None = None
    # A study has one of these. The variables follow from `fit`, and `describe` has none.
    fit: Fit | None = None
    describe: Describe | None = None

    @property
    def study_columns(self) -> tuple[str, ...]:
        """The columns that a study reads of each site's table."""
        if self.describe:
            return tuple(dict.fromkeys(filter(None, (*self.describe.columns, self.describe.by))))
        return self.fit.columns if self.fit else ()

    @cached_property
    def capabilities(self) -> Capabilities:
        return capabilities_of(self.protocol)

    @property
    def size(self) -> int:
        return self.variables if isinstance(self.variables, int) else len(self.variables)

    @property
    def first_point(self) -> Array:
        return np.zeros(self.size) if self.start is None else self.start
