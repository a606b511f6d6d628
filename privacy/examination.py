"""The audit: records the runs, gives each observer its view, and scores what it rebuilds."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from ..protocol.sums import partners
from ..scenarios import values
from ..scenarios.messages import at
from ..scenarios.scenario import Scenario
from .attacks.catalog import BUILT_IN
from .attacks.reconstruction import Reconstruction
from .findings import READERS, UNTRIED, Audit, Finding, Membership, Traffic
from .membership.inference import MOST_RUNS, infer_membership
from .membership.planting import table_of
from .observers.coalitions import named_observer, observers_of
from .observers.conspiracies import Conspiracy, neighbours, open_to
from .observers.tape import read_frame
from .recording.runs import Recording, record_run
from .recording.setup import Setup, prepare
from .scoring.examiner import SECRETS, VERBATIM, Examiner
from .scoring.readers import reader_findings
from .scoring.secrets import can_score_rows

_TACTICS = {
    "steer": "iterates chosen by",
    "probe": "totals at points chosen by",
    "split": "one x for the victim and another for the rest, by",
}


class RunFailedError(RuntimeError):
    """The honest run of an audit broke off, so there is nothing to measure."""


def audit(
    scenario: Scenario | str | Path,
    victim: str,
    *,
    method: str | None = None,
    rounds: int | None = None,
    dishonest: bool = True,
    reconstructions: Iterable[Reconstruction] = (),
    against: str | Iterable[str] = (),
    membership_runs: int | None = None,
) -> Audit:
    """Measure what each observer recovers of the victim, on real rings on loopback.

    Args:
        scenario: What `problem` or `load` returned, a file's path, or an example's name.
        victim: The agent whose secrets are sought.
        method: Replaces the scenario's method.
        rounds: Listen to exactly this many rounds.
        dishonest: Whether observers also cheat; otherwise they only listen.
        reconstructions: Your own attacks, to try beside the built-in ones.
        against: The observers whose recoveries count as leaks; by default every one short of
            all other agents.
        membership_runs: The number of runs with a planted row, and without; 0 skips that test.

    Raises:
        InputError: For bad input, and where an agent's policy refuses the run.
        RuntimeError: If the honest run fails.

    Examples:
        >>> scenario = proxring.load("paper", N=5, I=4)
        >>> found = privacy.audit(scenario, "agent-3", method="km", dishonest=False)
        >>> found.finding("both neighbours", "weights").status
        'recovered'
    """
    return examine(
        prepare(scenario, victim, method, rounds),
        dishonest=dishonest,
        reconstructions=reconstructions,
        against=[against] if isinstance(against, str) else against,
        membership_runs=membership_runs,
    )


def examine(
    setup: Setup,
    *,
    dishonest: bool = True,
    reconstructions: Iterable[Reconstruction] = (),
    against: Iterable[str] = (),
    membership_runs: int | None = None,
    announce: Callable[[str], None] = lambda text: None,
) -> Audit:
    public, names, own = setup.public, setup.names, list(reconstructions)
    asked = {text: text.replace("-", " ").replace("_", " ") for text in against}
    readers = [role for role in asked.values() if role in READERS]
    counted = [named_observer(t, names, public.place) for t in asked if asked[t] not in READERS]
    if membership_runs is not None:
        with at("membership_runs"):
            membership_runs = values.whole(membership_runs, 0, MOST_RUNS)
    for each in own:
        values.choice(each.secret, "secret", SECRETS)
    announce("recording an honest run")
    honest = record_run(setup, Conspiracy())
    if honest.result.status == "failed":
        raise RunFailedError(honest.result.message)
    examiner = Examiner(honest, BUILT_IN, own)
    runs: dict[Conspiracy, Recording] = {}
    findings: list[Finding] = []
    for observer in observers_of(public.place, len(names), counted):
        findings += examiner.findings(observer, "listening", [honest])
        conspiracies = open_to(observer.places, public) if dishonest else []
        for conspiracy in conspiracies:
            if conspiracy not in runs:
                announce(f"recording {_describe(conspiracy, names)}")
                runs[conspiracy] = record_run(setup, conspiracy)
        if conspiracies:
            findings += examiner.findings(observer, "chosen", [runs[c] for c in conspiracies])
    secrets = [*dict.fromkeys(found.secret for found in findings)]
    if "rows" in secrets or readers:
        findings += reader_findings(honest, secrets)
    membership = None
    if membership_runs != 0:
        membership = infer_membership(
            setup, honest.result.x, dishonest=dishonest, runs=membership_runs, announce=announce
        )
    frames = honest.network.frames
    readable = sum(read_frame(frame) is not None for frame in frames)
    return Audit(
        public.settings.name,
        public.settings.method,
        public.victim.name,
        tuple(names),
        honest.result.rounds,
        Traffic(len(frames), sum(map(len, frames)), readable),
        tuple(findings),
        (*_notes(setup, runs, membership), *_sums_against_totals(honest)),
        tuple(dict.fromkeys([*(observer.name for observer in counted), *readers])),
        tuple(_not_examined(honest, findings, membership, dishonest)),
        membership,
    )


def _notes(
    setup: Setup, runs: Mapping[Conspiracy, Recording], membership: Membership | None
) -> Iterator[str]:
    public, names = setup.public, setup.names
    for conspiracy, run in runs.items():
        if run.result.status == "failed":
            cause = run.result.message.split(" (its log")[0]
            yield f"{_describe(conspiracy, names)}: the ring stopped, as {cause}"
    if (count := len(partners(public.place, len(names)))) < len(names) - 1:
        yield (
            f"{public.victim.name} shares masks with the {count} nearest agents only. Together "
            "they can read its share of every sum; name them with --against to see what they get"
        )
    if membership and any(
        a.name == public.victim.name and "policy" in a.private for a in setup.scenario.agents
    ):
        yield "the planted row tests the method alone; the policy might refuse that table"
    if membership and public.place == 0:
        yield f"for the planted row, {names[1]} took the first place from {names[0]}"


def _sums_against_totals(honest: Recording) -> Iterator[str]:
    """Compare what the neighbours can open with what totals give. This needs no secret."""
    public, names = honest.setup.public, honest.setup.names
    if public.relays:
        return
    view = honest.view(*(names[place] for place in neighbours(public.place, len(names))))
    narrower = sum(
        seen.share is not None and (alone.share is None or len(seen.among) < len(alone.among))
        for seen, alone in zip(view.sums, view.totals_alone().sums, strict=True)
    )
    ending = "" if narrower else ", so they are no better off than from the totals"
    yield (
        f"in {narrower} of {len(view.sums)} sums the messages show both neighbours more of "
        f"{public.victim.name}'s share than the totals do{ending}"
    )


def _not_examined(
    honest: Recording, findings: Sequence[Finding], membership: Membership | None, dishonest: bool
) -> Iterator[str]:
    """Say where the audit's silence means nothing."""
    public = honest.setup.public
    tried = {found.secret for found in findings if found.status != UNTRIED}
    secrets = dict.fromkeys(found.secret for found in findings if found.secret != VERBATIM)
    if untried := [secret for secret in secrets if secret not in tried]:
        outside = public.settings.privacy and "rows" not in untried
        cause = "which the guarantee does not cover" if outside else "for lack of a reconstruction"
        yield f"{', '.join(untried)}, {cause}"
    if not can_score_rows(honest.setup.parts[public.place]):
        yield "rows, gram and normals, as the victim has private variables or very large tables"
    idle = [f.observer for f in findings if f.secret == "rows" and f.status == UNTRIED]
    if honest.result.covariance is not None and (readers := [r for r in READERS if r in idle]):
        yield f"what the {' and the '.join(readers)} can get from this kind of covariance"
    if unknown := honest.unknown_ops:
        yield f"the requests {', '.join(unknown)}, which the audit cannot read"
    if public.settings.method == "python":
        yield "whatever a method of your own shows beyond the slope in its steps"
    if public.victim.has_own_code:
        yield "the numbers inside the victim's own functions and mappings"
    if not dishonest:
        yield "observers who cheat"
    elif public.is_partitioned:
        yield "a first agent that chooses prices, or points beside private variables"
    if membership is None and table_of(honest.setup.parts[public.place]):
        yield "membership of a row"


def _describe(conspiracy: Conspiracy, names: Sequence[str]) -> str:
    members = [names[place] for place in sorted(conspiracy.members)]
    everybody = len(members) == len(names) - 1 > 2
    return (
        f"{_TACTICS[conspiracy.tactic]} {'all other agents' if everybody else ', '.join(members)}"
    )
