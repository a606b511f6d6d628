"""A party of an audited ring: the real process, with a tape on its links and on its sums."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ...agents.arrays import Array
from ...agents.local.part import Part
from ...agents.runtime.checkpoints import Checkpoints
from ...agents.runtime.process import AgentProcess, Observer
from ...agents.runtime.roles import AgentRole
from ...agents.runtime.summary import Ending
from ...coordinator.launch import local_party
from ...coordinator.launch.handover import Handover
from ...coordinator.operator import OperatorProcess
from ...protocol import fixedpoint
from ...protocol.links import Link, Switchboard
from ...protocol.messages import Lap
from ...protocol.sums import MaskedSums
from ..observers.tape import INBOUND, OTHER, OUTBOUND, SHARE, TOTAL, TapeWriter
from .conspirator import Conspirator

Turn = Lap | bytes | None


def replace_method(owner: object, name: str, method: Callable[..., Any]) -> None:
    """Put `method` around a method of one object; it gets the original as its first argument."""
    setattr(owner, name, partial(method, getattr(owner, name)))


def _tap(link: Link, tape: TapeWriter, received: str, sent: str) -> None:
    def send(original: Callable[[bytes], None], frame: bytes) -> None:
        tape.write(sent, frame)
        original(frame)

    def receive(original: Callable[[int], bytes | None], flags: int = 0) -> bytes | None:
        if (frame := original(flags)) is not None:
            tape.write(received, frame)
        return frame

    replace_method(link, "send", send)
    replace_method(link, "receive", receive)


class RecordedAgent(AgentProcess):
    """`brief` names the tape and the victim's place and, for a conspirator, the conspiracy."""

    def __init__(self, brief: dict[str, Any], *arguments: Any) -> None:
        self._brief, self._tape = brief, TapeWriter(Path(brief["tape"]))
        self._share: tuple[bytes, bytes] | None = None
        self._arrived: Lap | None = None
        self._conspirator: Conspirator | None = None
        super().__init__(*arguments)

    def make_role(self, part: Part, store: Checkpoints) -> AgentRole:
        if "conspiracy" in self._brief:
            self._conspirator = Conspirator(self.settings, self.position, self._brief)
            part = self._conspirator.part_to_use(part)
        role = super().make_role(part, store)
        replace_method(role, "turn", self._turn)
        replace_method(role, "next_piece", lambda original: self._note_share(original()))
        if self._conspirator:
            # An ask would tell the victim the true request, and so give the forged lap away.
            replace_method(role, "prepare", lambda original, ask: None)
        if self._conspirator and self.position == 0:
            replace_method(role, "make_lead", self._make_lead)
        return role

    def _make_lead(self, original: Callable[[], object]) -> object:
        assert self._conspirator
        lead = original()
        replace_method(lead, "run", self._conspirator.lead)
        return lead

    def _turn(self, original: Callable[[Lap | None], Turn], lap: Lap | None) -> Turn:
        conspirator, self._arrived = self._conspirator, lap
        following = original(conspirator.receive(lap) if conspirator and lap else lap)
        if not isinstance(following, Lap):
            return following
        self._note_share(following)
        return conspirator.send(following) if conspirator else following

    def _note_share(self, lap: Lap | None) -> Lap | None:
        if lap and self._share:
            (share, mask), self._share = self._share, None
            self._tape.write(SHARE, share, lap.epoch, lap.number, mask)
        return lap

    def make_sums(self, salt: bytes) -> MaskedSums:
        sums = super().make_sums(salt)
        self._share = None

        def share(original: Callable[..., object], values: Array, *rest: object) -> object:
            result = original(values, *rest)
            mask = fixedpoint.to_bytes(sums.shared_with(self._brief["place"]))
            self._share = values.astype(float).tobytes(), mask
            return result

        def total(original: Callable[[bytes], object], returned: bytes) -> object:
            # Kept before the check that the masks cancel, which a curious agent need not heed.
            assert self._arrived
            digits = fixedpoint.from_bytes(returned, self._arrived.narrow).astype("int64")
            sums.unmask(digits)
            totals = fixedpoint.decode(digits, self._arrived.narrow)[:-1]
            self._tape.write(TOTAL, totals.tobytes(), self._arrived.epoch, self._arrived.number)
            return original(returned)

        replace_method(sums, "share", share)
        replace_method(sums, "total", total)
        return sums

    def make_links(self, board: Switchboard, now: float) -> tuple[Link, Link]:
        listener, dialer = super().make_links(board, now)
        _tap(listener, self._tape, INBOUND, OTHER)
        _tap(dialer, self._tape, OTHER, OUTBOUND)
        return listener, dialer

    def run(self, observer: Observer) -> Ending:
        if self.position > 0:
            return super().run(observer)
        # The launcher ends the ring once all agents have finished. The first holds its word back
        # until the operator has the last report, or that would be missing from the tape.
        ending = super().run(Observer(observer.progress))
        observer.end(ending)
        return ending


class RecordedOperator(OperatorProcess):
    def __init__(self, brief: dict[str, Any], *arguments: Any) -> None:
        self._tape = TapeWriter(Path(brief["tape"]))
        super().__init__(*arguments)

    def make_link(self, board: Switchboard) -> Link:
        link = super().make_link(board)
        _tap(link, self._tape, OTHER, OTHER)
        return link


def main(
    handover_file: Path,
    emit: local_party.Emit,
    agent: type[RecordedAgent] = RecordedAgent,
    operator: type[RecordedOperator] = RecordedOperator,
) -> None:
    def make(handover: Handover) -> local_party.Process:
        brief = handover.extra
        kinds = partial(agent, brief), partial(operator, brief)
        return local_party.make_process(handover, *kinds, remembers=False)

    local_party.main(handover_file, emit, make)
