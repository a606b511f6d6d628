"""The two halves of a method.

A *worker* lives in every agent and holds that agent's private data. The *lead* lives in the first
agent alone and knows only settings and totals. Each request of the lead makes one lap of the ring,
and every worker answers it in turn.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeVar, runtime_checkable

import msgspec

from ...protocol.errors import RemoteError
from ..arrays import Array, State

RELAY = "relay"
# A request holds at most max(4 × size of the start, min(N, DENSE_LIMIT)²) + 64 values.
DENSE_LIMIT = 2000


class Request(NamedTuple):
    """Under RELAY each answer replaces `values`. Under any other op the answers are summed."""

    op: str
    round: int
    # Flat and finite. Every agent sees them.
    values: Array
    # True where a lead restored from its present state() would begin with this same request.
    resumable: bool = False
    # How many leading values of the answer may be summed in 16 bytes: as multiples of 2^-100,
    # each agent's below 2^19. If one is larger, the whole sum is repeated in 40 bytes.
    narrow: int = 0


def positive(scale: float) -> float:
    """Return a scale from a request, which a worker refuses unless it is above 0."""
    if scale <= 0:
        raise RemoteError("a scale that is not positive")
    return scale


class Unmet(msgspec.Struct, frozen=True):
    """A test that the last check did not pass. A value that nobody measured is None."""

    name: str
    value: float | None
    allowed: float


def unmet_among(*tests: tuple[str, float | None, float]) -> tuple[Unmet, ...]:
    """Return the tests (name, value, allowed) whose value is not known to be at most `allowed`."""
    return tuple(
        Unmet(name, None if value is None or not math.isfinite(value) else float(value), allowed)
        for name, value, allowed in tests
        if value is None or not value <= allowed
    )


class Details(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a run found beside x. It is public: every party and the run record get it."""

    # Sentences that follow the meaning of the status, and warnings about the answer.
    explanation: str = ""
    warnings: tuple[str, ...] = ()
    # λ in Σ f_i + ⟨λ, Σ contributions⟩, by the name of the coupling.
    prices: dict[str, list[float]] | None = None
    # The variables, by index, that the problem leaves open; None where nobody looked.
    undetermined: tuple[int, ...] | None = None
    # Of x, row by row, as little-endian doubles, with NaN for an undetermined variable.
    covariance: bytes | None = None
    rows: int | None = None
    # Of Student's t for intervals; None for the normal distribution.
    degrees_of_freedom: float | None = None
    # The loss that all agents fit, which fixes the scale of predictions.
    family: str | None = None
    # What a differentially private run spent.
    epsilon: float | None = None
    delta: float | None = None
    # What steps = "auto" chose.
    steps: dict[str, str | float | list[float]] | None = None
    # Protocol 2 has none of the rest.
    unmet: tuple[Unmet, ...] = ()
    # Of a fit with standard errors. Under cox the likelihood is the partial one.
    log_likelihood: float | None = None
    deviance: float | None = None
    aic: float | None = None
    clusters: int | None = None
    events: int | None = None
    # Whether some agent wrote an offset into its own likelihood; None where nobody looked.
    has_offset: bool | None = None
    # The figures of [describe], as little-endian doubles in the order of study/describe.py.
    summary: bytes | None = None


class OwnResult(msgspec.Struct, frozen=True):
    """What one agent learns for itself. It never enters a message or the shared run record."""

    values: dict[str, float | list[float]] = {}
    # Of the agent's own constraints, by their labels.
    multipliers: dict[str, list[float]] = {}


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run ended. A figure that nobody measured, or that is not finite, is None."""

    status: str
    x: Array | None
    rounds: int
    objective: float | None = None
    violation: float | None = None
    details: Details = field(default_factory=Details)


def with_details(outcome: Outcome, more: Details) -> Outcome:
    """Add the fields that `more` sets, and its warnings to those there are."""
    fields, unset = msgspec.structs.asdict(more), Details()
    fields = {key: value for key, value in fields.items() if value != getattr(unset, key)}
    fields["warnings"] = outcome.details.warnings + more.warnings
    return replace(outcome, details=msgspec.structs.replace(outcome.details, **fields))


class Figures(NamedTuple):
    """One row of the history."""

    round: int
    objective: float | None = None
    # D_n under the paper's methods; the relative primal residual under consensus.
    residual: float | None = None
    violation: float | None = None
    # The paper's methods: |F_{n-1} − F_n|, and the violation relative to the constraints' size.
    objective_change: float | None = None
    relative_violation: float | None = None
    # Consensus: both relative.
    dual_residual: float | None = None
    gap: float | None = None
    # Filled in by the journal.
    seconds: float = 0.0


class Journal(Protocol):
    """The lead's window on the clock and the operator."""

    # Whether an operator takes part.
    watched: bool
    # The round at which the operator has said to stop.
    stop_round: int | None

    def record(self, figures: Figures, unmet: tuple[Unmet, ...] = ()) -> None:
        """Add a row to the history. `unmet` is shown live, until the next row, and not stored."""

    def seconds(self) -> float: ...


Laps = Generator[Request, Array, Outcome]
T = TypeVar("T")


def relabelled(
    laps: Generator[Request, Array, T], change: Callable[[Request], Request]
) -> Generator[Request, Array, T]:
    """Run the laps with each request changed."""
    try:
        request = next(laps)
        while True:
            request = laps.send((yield change(request)))
    except StopIteration as end:
        result: T = end.value
        return result


class Stateful(Protocol):
    """Restoring a state, the first one included, repeats everything after it bit for bit."""

    def state(self) -> State:
        """Return the state. The caller serializes it at once, so arrays need no copy."""

    def restore(self, state: State) -> None:
        """Go back to a state, on a new object or a used one. Arrays arrive writable."""


class Worker(Stateful, Protocol):
    def answer(self, op: str, round: int, values: Array) -> Array:
        """Return a flat array, of the same length in every agent.

        `values` is read-only. Raises RemoteError for an op or a length that the method lacks.
        """


@runtime_checkable
class Concluding(Protocol):
    """A worker that has something to log, or to keep for its owner, once the run has ended."""

    def conclude(self, status: str) -> OwnResult | None: ...


class Lead(Stateful, Protocol):
    def run(self) -> Laps:
        """Yield requests, and be sent the returned iterate or the totals of each."""
