"""The audit: records the runs, gives each observer its view, and scores what it rebuilds."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from ..protocol.sums import partners
from ..scenarios.scenario import Scenario
from .attacks import normals, objectives
from .attacks.reconstruction import Reconstruction
from .findings import Audit, Finding, Traffic
from .observers.coalitions import observers_of
from .observers.conspiracies import Conspiracy, open_to
from .observers.tape import read_frame
from .recording.runs import Recording, record_run
from .recording.setup import Setup, prepare
from .scoring.examiner import Examiner

BUILT_IN = (*objectives.RECONSTRUCTIONS, *normals.RECONSTRUCTIONS)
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
) -> Audit:
    """Measure what each observer recovers of the victim, on real rings on loopback.

    `reconstructions` are tried beside the built-in ones. Without `dishonest`, observers only
    listen. Bad input raises InputError, and an honest run that fails raises RuntimeError.
    """
    setup = prepare(scenario, victim, method, rounds)
    return examine(setup, dishonest=dishonest, reconstructions=reconstructions)


def examine(
    setup: Setup,
    *,
    dishonest: bool = True,
    reconstructions: Iterable[Reconstruction] = (),
    announce: Callable[[str], None] = lambda text: None,
) -> Audit:
    public, names = setup.public, setup.names
    examiner = Examiner(setup, [*BUILT_IN, *reconstructions])
    announce("recording an honest run")
    honest = record_run(setup, Conspiracy())
    if honest.result.status == "failed":
        raise RunFailedError(honest.result.message)
    runs: dict[Conspiracy, Recording] = {}
    findings: list[Finding] = []
    for observer in observers_of(public.place, len(names)):
        findings += examiner.findings(observer, "listening", [honest])
        conspiracies = open_to(observer.places, public.place, len(names), relays=public.relays)
        for conspiracy in conspiracies if dishonest else ():
            if conspiracy not in runs:
                announce(f"recording {_describe(conspiracy, names)}")
                runs[conspiracy] = record_run(setup, conspiracy)
        if dishonest and conspiracies:
            findings += examiner.findings(
                observer, "chosen", [runs[conspiracy] for conspiracy in conspiracies]
            )
    frames = honest.network.frames
    readable = sum(read_frame(frame) is not None for frame in frames)
    notes = [
        f"{_describe(conspiracy, names)}: the ring stopped, as "
        + run.result.message.split(" (its log")[0]
        for conspiracy, run in runs.items()
        if run.result.status == "failed"
    ]
    if (count := len(partners(public.place, len(names)))) < len(names) - 1:
        notes.append(
            f"{public.victim.name} shares masks with the {count} nearest agents only. Together "
            "they can read its share of every sum, and they are no observer of this audit"
        )
    return Audit(
        public.settings.name,
        public.settings.method,
        public.victim.name,
        tuple(names),
        honest.result.rounds,
        Traffic(len(frames), sum(map(len, frames)), readable),
        tuple(findings),
        tuple(notes),
    )


def _describe(conspiracy: Conspiracy, names: Sequence[str]) -> str:
    members = [names[place] for place in sorted(conspiracy.members)]
    everybody = len(members) == len(names) - 1 > 2
    return (
        f"{_TACTICS[conspiracy.tactic]} {'all other agents' if everybody else ', '.join(members)}"
    )
