"""The outcome of an audit."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

FORMAT = 1
Status = Literal[
    "no reconstruction known",
    "tried and failed",
    "guessable",
    "pooled",
    "partly recovered",
    "recovered",
]
UNTRIED: Status = "no reconstruction known"
LEAKS = ("partly recovered", "recovered")
Conduct = Literal["listening", "chosen"]
# The observers who are no party: one has a result.json, and one also that of a run one row apart.
READER, READER_OF_TWO = READERS = "reader of the result", "reader of two results"


@dataclass(frozen=True)
class Score:
    # The median relative error of the numbers that were guessed; None where none was.
    error: float | None
    # The share of all the secret's numbers that were found within 1%.
    share: float


@dataclass(frozen=True)
class Finding:
    """The best that one observer did against one secret."""

    observer: str
    # The parties that make up the observer.
    members: tuple[str, ...]
    # Whether they include every agent but the victim.
    all_others: bool
    conduct: Conduct
    secret: str
    status: Status
    # The reconstruction that did best or, for verbatim numbers, where they were found.
    how: str | None
    score: Score
    blind: Score
    # The best score without partial sums and relayed iterates.
    totals_alone: Score
    # Whether that is enough for this status.
    from_totals: bool

    @property
    def is_leak(self) -> bool:
        return self.status in LEAKS


@dataclass(frozen=True)
class Traffic:
    """What the relays saw in the honest run."""

    frames: int
    bytes: int
    # Frames that decode as a message of the protocol.
    readable: int


@dataclass(frozen=True)
class MembershipTest:
    """How well one observer told runs with the planted row from runs without it."""

    members: tuple[str, ...]
    conduct: Conduct
    # The runs that were scored, of each kind; and in how many the observer said "it is there".
    runs: int
    true_positives: int
    false_positives: int
    epsilon_lower_bound: float


@dataclass(frozen=True)
class Membership:
    """All the tests' bounds hold together, with probability `confidence`."""

    epsilon_lower_bound: float
    confidence: float
    # What the scenario promises; None where it promises nothing.
    epsilon: float | None
    delta: float | None
    tests: tuple[MembershipTest, ...]
    # The fields of messages by which the first agent saw more than the honest agents' sum.
    exposing_fields: tuple[str, ...] = ()

    @property
    def breaks_promise(self) -> bool:
        exceeded = self.epsilon is not None and self.epsilon_lower_bound > self.epsilon
        return exceeded or bool(self.exposing_fields)


@dataclass(frozen=True)
class Audit:
    """The findings are measurements of known reconstructions. None of them is a proof."""

    scenario: str
    method: str
    victim: str
    # In ring order.
    agents: tuple[str, ...]
    # The rounds that were listened to.
    rounds: int
    network: Traffic
    findings: tuple[Finding, ...]
    # Runs with dishonest agents that ended early, and coalitions that were left out.
    notes: tuple[str, ...]
    # The observers that count; none stands for all short of all other agents.
    against: tuple[str, ...] = ()
    # What this audit has no attack on, and so says nothing about.
    not_examined: tuple[str, ...] = ()
    # None where the victim has no table to plant a row in, or no runs were asked for.
    membership: Membership | None = None

    def counts(self, found: Finding) -> bool:
        return found.observer in self.against if self.against else not found.all_others

    @property
    def leaks(self) -> list[Finding]:
        """The recoveries by the observers that count."""
        return [found for found in self.findings if found.is_leak and self.counts(found)]

    @property
    def has_leak(self) -> bool:
        """Whether an observer that counts recovered a secret, or the promised ε was passed."""
        return bool(self.leaks or (self.membership and self.membership.breaks_promise))

    def finding(self, observer: str, secret: str, conduct: Conduct = "listening") -> Finding:
        for found in self.findings:
            if (found.observer, found.secret, found.conduct) == (observer, secret, conduct):
                return found
        observers = ", ".join(dict.fromkeys(found.observer for found in self.findings))
        secrets = ", ".join(dict.fromkeys(found.secret for found in self.findings))
        raise KeyError(
            f"no finding for {observer!r}, {secret!r} and {conduct!r}; "
            f"the observers are {observers}, and the secrets {secrets}"
        )

    def to_json(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        return {"format": FORMAT, "leak": self.has_leak, **asdict(self)}


def assert_no_leak(audit: Audit) -> None:
    """Fail as `--fail-on-leak` does."""
    __tracebackhide__ = True
    if audit.has_leak:
        lines = [f"{f.observer} ({f.conduct}): {f.secret} {f.status}, {f.how}" for f in audit.leaks]
        if (measured := audit.membership) and measured.breaks_promise:
            fields, bound = ", ".join(measured.exposing_fields), measured.epsilon_lower_bound
            above = f"ε is at least {bound:.3g}, above the promise"
            lines.append(f"forging {fields} shows more than a sum" if fields else above)
        raise AssertionError("\n".join([f"{audit.victim} leaks under {audit.method}:", *lines]))


def assert_leak(audit: Audit, observer: str, secret: str) -> None:
    """Fail unless the observer recovers some of the secret: the control for a negative result."""
    __tracebackhide__ = True
    listening = audit.finding(observer, secret)
    tried = [f for f in audit.findings if (f.observer, f.secret) == (observer, secret)]
    if not any(found.is_leak for found in tried):
        raise AssertionError(f"{observer} did not recover {secret}: {listening.status}")
