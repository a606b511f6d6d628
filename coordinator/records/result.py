"""The result of a run, as users get it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from ...agents.arrays import Array
from ...agents.methods.base import Details, Figures, OwnResult, Unmet
from ...agents.methods.study.describe import unpack_table
from ...agents.runtime.history import Traffic
from ...agents.runtime.summary import Ending
from ...agents.settings import Column, Settings
from .description import describe

EXIT_CODES = {
    "solved": 0,
    "settled": 0,
    "completed": 0,
    "estimated": 0,
    "limit": 3,
    "infeasible": 3,
    "unbounded": 3,
    "failed": 4,
}
MEANINGS = {
    "solved": "the optimality residuals and the duality gap are within the tolerance",
    "settled": "the objective has stopped changing and the constraints are met; "
    "this is no proof of optimality",
    "completed": "the rounds asked for were run; nothing is claimed about x",
    "estimated": "x is a differentially private estimate, with noise in it",
    "limit": "the limit on rounds or time came first; x is the last iterate, not an answer",
    "infeasible": "no x meets all the constraints",
    "unbounded": "no x is best, since the objective keeps falling as x grows",
    "failed": "the run broke off",
}
_DESCRIBED = "the figures are those of all sites' rows together"
# What exp(coefficient) is under each loss.
_RATIOS = {"logistic": "odds ratio", "poisson": "rate ratio", "cox": "hazard ratio"}
_NAMED_IN_A_WARNING = 12
# The upper quantile of a two-sided 95% interval.
_UPPER_QUANTILE = 0.975


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """How a run ended, and what it found. Read `status` before `x`.

    A figure that nobody measured is None.

    Attributes:
        status: Such as "solved", "limit" or "failed".
        message: What the status means or, for "failed", who failed and how.
        method: The method that ran.
        x: The shared variables, or one row for each start.
        variables: Their names.
        objective: The sum of the agents' functions at x.
        violation: The distance of x from the constraint sets.
        rounds: The number of rounds.
        seconds: The first agent's time.
        warnings: Sentences about the answer.
        unmet: At "limit", the tests not passed, each with `name`, `value` and `allowed`.
        undetermined: The variables that the problem leaves open.
        prices: For each coupling, λ in Σ f_i + ⟨λ, Σ contributions⟩.
        private: Each agent's own variables, for the agents that this process may know of.
        multipliers: Likewise, those of each agent's own constraints.
        covariance: That of x, with NaN for an undetermined variable.
        rows: The number of rows in all tables.
        degrees_of_freedom: Those of Student's t for the intervals; None for the normal law.
        log_likelihood: That of a `[fit]`; under "cox" the partial one.
        deviance: Twice its distance from that of a perfect fit, or the sum of squares.
        aic: Akaike's criterion, 2 · (coefficients − log_likelihood).
        events: The number of events, under "cox".
        clusters: The number of clusters.
        family: The loss that all agents fit.
        has_offset: Whether some agent wrote an offset into its own likelihood.
        summary: For `[describe]`: group → column → count, missing, and mean and sd or levels.
        epsilon: The ε that a differentially private run spent.
        delta: Its δ.
        steps: What `steps = "auto"` chose.
        name: The scenario's name.
        agents: The agents' names.
        settings: The scenario's public settings; None in a record of format 1.
        history: The figures of each measured round.
        laps: The number of trips round the ring.
        payload_bytes: The bytes of values and sums that one link carried in them.
        traffic: (round, laps, payload_bytes) so far, for each row of the history.
        recoveries: For each recovery, the round that the ring went back to.
    """

    status: str
    method: str
    x: Array | None
    variables: tuple[str, ...] = field(repr=False)
    objective: float | None
    violation: float | None
    rounds: int
    seconds: float
    message: str
    name: str
    agents: tuple[str, ...] = field(repr=False)
    history: tuple[Figures, ...] = field(repr=False)
    laps: int | None = field(default=None, repr=False)
    payload_bytes: int | None = field(default=None, repr=False)
    traffic: tuple[Traffic, ...] = field(default=(), repr=False)
    recoveries: tuple[int, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    settings: dict[str, Any] | None = field(default=None, repr=False)
    steps: dict[str, str | float | list[float]] | None = field(default=None, repr=False)
    prices: dict[str, Array] | None = field(default=None, repr=False)
    undetermined: tuple[str, ...] | None = field(default=None, repr=False)
    covariance: Array | None = field(default=None, repr=False)
    rows: int | None = field(default=None, repr=False)
    degrees_of_freedom: float | None = field(default=None, repr=False)
    family: str | None = field(default=None, repr=False)
    epsilon: float | None = field(default=None, repr=False)
    delta: float | None = field(default=None, repr=False)
    unmet: tuple[Unmet, ...] = field(default=(), repr=False)
    log_likelihood: float | None = field(default=None, repr=False)
    deviance: float | None = field(default=None, repr=False)
    aic: float | None = field(default=None, repr=False)
    clusters: int | None = field(default=None, repr=False)
    events: int | None = field(default=None, repr=False)
    has_offset: bool | None = field(default=None, repr=False)
    summary: dict[str, dict[str, dict[str, Any]]] | None = field(default=None, repr=False)
    private: dict[str, dict[str, float | list[float]]] | None = field(default=None, repr=False)
    multipliers: dict[str, dict[str, list[float]]] | None = field(default=None, repr=False)

    @property
    def exit_code(self) -> int:
        return EXIT_CODES[self.status]

    @property
    def columns(self) -> dict[str, Column]:
        """What the parties agreed that the columns of their tables hold."""
        stored = (self.settings or {}).get("columns", {})
        return {
            name: Column(**{key: tuple(listed) for key, listed in column.items()})
            for name, column in stored.items()
        }

    @property
    def formula(self) -> str | None:
        return self._fit.get("formula")

    @property
    def errors(self) -> str | None:
        """The kind of the standard errors: "classical", "robust" or "clustered"."""
        if self.covariance is None:
            return None
        return "clustered" if self._fit.get("cluster") else self._fit.get("errors", "classical")

    @property
    def _fit(self) -> dict[str, str]:
        return dict((self.settings or {}).get("fit", {}))

    @property
    def ratio_name(self) -> str | None:
        """What exp(x) is, in a [fit] of a loss that gives it a meaning."""
        return _RATIOS.get(self._fit.get("loss", ""))

    @property
    def ratios(self) -> Array | None:
        """The odds, rate or hazard ratios, exp(x). An intercept's is the baseline odds or rate."""
        return self._exponentiated(self.x)

    @property
    def ratio_intervals(self) -> Array | None:
        return self._exponentiated(self.intervals)

    def _exponentiated(self, values: Array | None) -> Array | None:
        with np.errstate(over="ignore"):
            return None if values is None or self.ratio_name is None else np.exp(values)

    @property
    def standard_errors(self) -> Array | None:
        """NaN for an undetermined variable, here and in the next two."""
        if self.covariance is None:
            return None
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))

    @property
    def intervals(self) -> Array | None:
        """Wald's 95% intervals, as one row (lower, upper) a variable."""
        if self.x is None or (errors := self.standard_errors) is None:
            return None
        margins = self.critical_value * errors
        return np.column_stack([self.x - margins, self.x + margins])

    @property
    def critical_value(self) -> float:
        """How many standard errors a 95% interval reaches to each side."""
        from scipy.special import ndtri, stdtrit

        freedom = self.degrees_of_freedom
        return float(
            ndtri(_UPPER_QUANTILE) if freedom is None else stdtrit(freedom, _UPPER_QUANTILE)
        )

    @property
    def p_values(self) -> Array | None:
        """Two-sided, for the hypothesis that a variable is zero."""
        if self.x is None or (errors := self.standard_errors) is None:
            return None
        from scipy.special import ndtr, stdtr

        with np.errstate(all="ignore"):
            score = -np.abs(self.x / errors)
        freedom = self.degrees_of_freedom
        return np.asarray(2 * (ndtr(score) if freedom is None else stdtr(freedom, score)))

    def to_json(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        own = {"private": self.private, "multipliers": self.multipliers}
        return self.public_json() | {k: plain(v) for k, v in own.items() if v is not None}

    def public_json(self) -> dict[str, Any]:
        """Return what every party knows. What the scenario asks for has a key, if only for null."""
        keys = ["status", "method", "x", "variables", "objective", "violation"]
        keys += ["rounds", "seconds", "message"]
        settings = self.settings or {}
        if settings:
            keys += ["warnings", "undetermined"]
        if self.status == "limit":
            keys += ["unmet"]
        if self.steps is not None:
            keys += ["steps"]
        if settings.get("couplings") or self.prices is not None:
            keys += ["prices"]
        if settings.get("inference") or self.covariance is not None:
            keys += ["standard_errors", "intervals", "p_values", "covariance"]
            keys += ["rows", "degrees_of_freedom"]
        if self._fit:
            keys += ["formula", "log_likelihood", "deviance", "aic"]
        if self.ratio_name:
            keys += ["ratios", "ratio_intervals"]
        keys += [key for key in ("events", "clusters") if getattr(self, key) is not None]
        if settings.get("describe") or self.summary is not None:
            keys += ["summary"]
        if settings.get("privacy") or self.epsilon is not None:
            keys += ["epsilon", "delta"]
        return {key: plain(getattr(self, key)) for key in keys}


def plain(value: Any) -> Any:
    """Return a value as JSON can hold it, with None for a number that is not finite."""
    if isinstance(value, np.ndarray):
        entries = value.astype(object)
        entries[~np.isfinite(value)] = None
        return entries.tolist()
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.asdict(value)
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [entry if isinstance(entry, str) else plain(entry) for entry in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def variable_names(settings: Settings) -> tuple[str, ...]:
    if isinstance(settings.variables, int):
        return tuple(f"x{index}" for index in range(settings.variables))
    return settings.variables


def make_result(
    settings: Settings,
    agents: tuple[str, ...],
    ending: Ending,
    own: Mapping[str, OwnResult] | None = None,
    conditions: Mapping[str, Any] | None = None,
) -> Result:
    """`own` is by agent. `conditions` says how the run was made, beyond its settings."""
    summary, history, variables = ending.summary, tuple(ending.history), variable_names(settings)
    common: dict[str, Any] = {
        "method": settings.method,
        "variables": variables,
        "name": settings.name,
        "agents": agents,
        "history": history,
        "settings": describe(settings) | ({"run": dict(conditions)} if conditions else {}),
    }
    if summary is None:
        last = history[-1] if history else Figures(0)
        return Result(
            status="failed",
            x=None,
            objective=None,
            violation=None,
            rounds=last.round,
            seconds=last.seconds,
            message=str(ending.failure),
            **common,
        )
    values = {name: one.values for name, one in (own or {}).items() if one.values}
    multipliers = {name: one.multipliers for name, one in (own or {}).items() if one.multipliers}
    has_private = own is not None and (settings.private_variables or bool(settings.couplings))
    meaning = MEANINGS[summary.status] if summary.details.summary is None else _DESCRIBED
    return Result(
        status=summary.status,
        x=summary.point(settings),
        objective=summary.objective,
        violation=summary.violation,
        rounds=summary.rounds,
        seconds=summary.seconds,
        message=". ".join(filter(None, [meaning, summary.details.explanation])),
        laps=summary.laps or None,
        payload_bytes=summary.payload_bytes or None,
        traffic=tuple(entry for entry in ending.traffic if entry[0] <= summary.rounds),
        recoveries=summary.recoveries,
        private=values if values or has_private else None,
        multipliers=multipliers or None,
        **_findings(summary.details, settings),
        **common,
    )


def _findings(details: Details, settings: Settings) -> dict[str, Any]:
    """Return the fields of a Result that come from the details."""
    fields, variables = msgspec.structs.asdict(details), variable_names(settings)
    del fields["explanation"]
    if details.summary is not None:
        fields["summary"] = unpack_table(details.summary, settings)
    if details.prices is not None:
        fields["prices"] = {name: np.array(listed) for name, listed in details.prices.items()}
    if details.covariance is not None:
        flat = np.frombuffer(details.covariance, "<f8")
        fields["covariance"] = flat.reshape(len(variables), len(variables)).copy()
    if details.undetermined is not None:
        fields["undetermined"] = names = tuple(variables[i] for i in details.undetermined)
        if names:
            fields["warnings"] = (_undetermined_warning(names), *details.warnings)
    return fields


def _undetermined_warning(names: tuple[str, ...]) -> str:
    listed = ", ".join(names[:_NAMED_IN_A_WARNING])
    if len(names) > _NAMED_IN_A_WARNING:
        listed += f" and {len(names) - _NAMED_IN_A_WARNING:,} more"
    return (
        f"undetermined: {listed}. Other values give the same objective, as with collinear or "
        "unused columns; drop a variable or add a penalty"
    )
