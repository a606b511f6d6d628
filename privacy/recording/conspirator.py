"""An agent's part in a conspiracy. Its members share a folder, in place of a channel."""

from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from ...agents.arrays import Array
from ...agents.local.part import Part
from ...agents.methods.base import RELAY, Laps, Outcome, Request
from ...agents.methods.consensus.splitting.lead import Lead as SplittingLead
from ...agents.runtime.history import History
from ...agents.settings import Settings
from ...protocol.codec import pack_floats, unpack_floats
from ...protocol.messages import Lap
from ...protocol.storage import Shelf, pack_tree, unpack_tree
from ..attacks import hessians
from ..attacks.probing import Probed, probe
from ..attacks.steering import steer
from ..attacks.sweeping import sweep
from ..observers import requests
from ..observers.conspiracies import Conspiracy
from ..observers.knowledge import Outline, Public, Shape
from ..observers.step_rule import StepRule


def brief_for(conspiracy: Conspiracy, public: Public, mailbox: Path) -> dict[str, Any]:
    """Return what a conspirator is told, as plain values."""
    return {
        "conspiracy": [conspiracy.tactic, sorted(conspiracy.members)],
        "agents": [asdict(agent) for agent in public.agents],
        "mailbox": str(mailbox),
    }


def _outline(objective: list[Any], sets: list[Any], **rest: Any) -> Outline:
    shapes = (tuple(Shape(**keys) for keys in terms) for terms in (objective, sets))
    return Outline(objective=next(shapes), sets=next(shapes), **rest)


class Conspirator:
    def __init__(self, settings: Settings, position: int, brief: dict[str, Any]) -> None:
        agents, place = tuple(_outline(**agent) for agent in brief["agents"]), brief["place"]
        self._public = Public(settings, agents, place)
        self._conspiracy = Conspiracy(brief["conspiracy"][0], frozenset(brief["conspiracy"][1]))
        self._mailbox = Shelf(Path(brief["mailbox"]), durable=False)
        swaps = self._conspiracy.tactic != "probe"
        self._is_before = swaps and position == (place - 1) % len(agents)
        self._is_after = swaps and position == (place + 1) % len(agents)
        self._rule = StepRule(settings)
        self._steering = steer(self._public, self._rule)
        self._started = False

    def part_to_use(self, part: Part) -> Part:
        return (
            Part(self._public.settings.size, step=part.step)
            if self._conspiracy.tactic == "probe"
            else part
        )

    def send(self, lap: Lap) -> Lap:
        """The victim's predecessor puts its own x in place of the ring's."""
        self._rule.hear(lap.op, lap.round, unpack_floats(lap.values))
        if not self._is_before or (x := self._choose(lap)) is None:
            return lap
        self._post("original", lap.values)
        return replace(lap, values=pack_floats(x) + lap.values[8 * x.size :])

    def receive(self, lap: Lap) -> Lap:
        """The victim's successor keeps the reply, and puts the ring's x back."""
        if self._conspiracy.tactic == "steer" and lap.op != RELAY:
            return lap
        if not self._is_after or (original := self._collect("original")) is None:
            return lap
        if lap.op == RELAY:
            self._post("reply", [lap.round, unpack_floats(lap.values)])
        return replace(lap, values=original)

    def _choose(self, lap: Lap) -> Array | None:
        if self._conspiracy.tactic == "steer":
            return self._next_iterate() if lap.op == RELAY else None
        if 0 in self._conspiracy.members:
            point: Array | None = self._collect("point")
            return point
        return np.zeros(self._public.settings.size) if requests.is_step(lap.op) else None

    def _next_iterate(self) -> Array | None:
        try:
            if self._started:
                return self._steering.send(self._collect("reply"))
            self._started = True
            return next(self._steering)
        except StopIteration:
            return None

    def lead(self, honest: Callable[[], Laps]) -> Laps:
        """What the first agent asks in place of the method's requests, or after them."""
        public, settings = self._public, self._public.settings
        if self._conspiracy.tactic == "steer":
            return (yield from honest())
        if settings.privacy:
            yield from sweep(public)
            return Outcome("limit", None, 0)
        if self._conspiracy.tactic == "probe" and hessians.can_ask(public):
            yield from hessians.ask_far_out(public)
        meter = requests.Meter(settings)
        # Only the splitting tells the objective at any point, and only after its set-up.
        is_consensus = settings.method == "consensus"
        laps = (
            SplittingLead(settings, len(public.agents), History(False)).run()
            if is_consensus
            else honest()
        )
        try:
            request = next(laps)
            while True:
                meter.hear(request.op, request.values)
                request = laps.send((yield request))
        except StopIteration as end:
            outcome: Outcome = end.value
        yield from self._ask_for_objectives(meter, outcome.rounds)
        return outcome

    def _ask_for_objectives(
        self, meter: requests.Meter, round: int
    ) -> Generator[Request, Array, None]:
        search = probe(self._public, self._conspiracy, Probed())
        with suppress(StopIteration):
            point = next(search)
            while True:
                if self._conspiracy.tactic == "split":
                    self._post("point", point)
                    point = self._public.settings.first_point
                point = search.send(meter.objective((yield Request(meter.op, round, point))))

    def _post(self, name: str, content: object) -> None:
        self._mailbox.write(name, pack_tree(content))

    def _collect(self, name: str) -> Any:
        if name not in self._mailbox.names():
            return None
        content = unpack_tree(self._mailbox.read(name))
        self._mailbox.remove(name)
        return content
