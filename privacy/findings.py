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
    """The best that one observer did against one secret: a cell of the audit's table.

    Attributes:
        observer: Its name, such as "both neighbours".
        members: The parties that make it up.
        all_others: Whether they include every agent but the victim.
        conduct: "listening", or "chosen" where it cheats.
        secret: Such as "weights" or "rows".
        status: Such as "recovered" or "tried and failed".
        how: The reconstruction that did best or, for verbatim numbers, where they were found.
        score: The `share` of numbers found within 1%, and the median relative `error`.
        blind: The score of a blind guess.
        totals_alone: The best score without partial sums and relayed iterates.
        from_totals: Whether that is enough for this status.
        is_leak: Whether the status is "recovered" or "partly recovered".
    """

    observer: str
    members: tuple[str, ...]
    all_others: bool
    conduct: Conduct
    secret: str
    status: Status
    how: str | None
    score: Score
    blind: Score
    totals_alone: Score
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
    """What the known reconstructions recovered. No finding is a proof.

    Attributes:
        scenario: The scenario's name.
        method: The method that ran.
        victim: The agent whose secrets were sought.
        agents: All agents' names, in ring order.
        rounds: The number of rounds that were listened to.
        network: The `frames` and `bytes` on the wire, and how many frames were `readable`.
        findings: One for each observer, conduct and secret.
        notes: Cheating runs that ended early, and coalitions that were left out.
        against: The observers that count; if empty, every one short of all other agents.
        not_examined: What this audit has no attack on, and so says nothing about.
        membership: The test of a planted row, with the keys of the JSON object as attributes;
            None where the victim has no table, or no runs were asked for.
    """

    scenario: str
    method: str
    victim: str
    agents: tuple[str, ...]
    rounds: int
    network: Traffic
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]
    against: tuple[str, ...] = ()
    not_examined: tuple[str, ...] = ()
    membership: Membership | None = None

    def counts(self, found: Finding) -> bool:
        return found.observer in self.against if self.against else not found.all_others

    @property
    def leaks(self) -> list[Finding]:
        """The recoveries by the observers that count."""
        return [found for found in self.findings if found.is_leak and self.counts(found)]

    @property
    def has_leak(self) -> bool:
        """Whether an observer that counts recovered a secret, or the promised ε was exceeded."""
        return bool(self.leaks or (self.membership and self.membership.breaks_promise))

    def finding(self, observer: str, secret: str, conduct: Conduct = "listening") -> Finding:
        """Return one cell of the table.

        Args:
            observer: The name of its row.
            secret: The name of its column.
            conduct: "chosen" gives the row in which the observer cheats.
        """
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
    """Raise AssertionError where `--fail-on-leak` would exit 1, and name each leak.

    Args:
        audit: What the function `audit` returned.

    Examples:
        >>> scenario = proxring.load("paper", N=5, I=5)
        >>> privacy.assert_no_leak(privacy.audit(scenario, "agent-3", dishonest=False))
    """
    __tracebackhide__ = True
    if audit.has_leak:
        lines = [f"{f.observer} ({f.conduct}): {f.secret} {f.status}, {f.how}" for f in audit.leaks]
        if (measured := audit.membership) and measured.breaks_promise:
            fields, bound = ", ".join(measured.exposing_fields), measured.epsilon_lower_bound
            above = f"ε is at least {bound:.3g}, above the promise"
            lines.append(f"forging {fields} shows more than a sum" if fields else above)
        raise AssertionError("\n".join([f"{audit.victim} leaks under {audit.method}:", *lines]))


def assert_leak(audit: Audit, observer: str, secret: str) -> None:
    """Raise AssertionError unless the observer recovers some of the secret.

    This is the control for `assert_no_leak`: it shows that the attack can succeed.

    Args:
        audit: What the function `audit` returned.
        observer: Such as "both neighbours", whether it listens or cheats.
        secret: Such as "weights".

    Examples:
        >>> scenario = proxring.load("paper", N=5, I=4)
        >>> found = privacy.audit(scenario, "agent-3", method="km", dishonest=False)
        >>> privacy.assert_leak(found, "both neighbours", "weights")
    """
    __tracebackhide__ = True
    listening = audit.finding(observer, secret)
    tried = [f for f in audit.findings if (f.observer, f.secret) == (observer, secret)]
    if not any(found.is_leak for found in tried):
        raise AssertionError(f"{observer} did not recover {secret}: {listening.status}")
