"""What one observer saw of one run. It holds nothing of any party outside the observer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...agents.arrays import Array
from ...agents.local.part import Part
from ...agents.methods.base import RELAY, Figures
from ...agents.methods.paper.stepping import MEASURE
from ...agents.runtime.roles import CONCLUDE, WIDER
from ...protocol import fixedpoint
from ...protocol.messages import MORE, Lap
from . import requests
from .conspiracies import Conspiracy
from .knowledge import Public
from .requests import Sum
from .step_rule import StepRule
from .tape import Key, Tape


class Step(NamedTuple):
    """An iterate before and after the agents in `among`, of whom the victim is one."""

    round: int
    before: Array
    after: Array
    among: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class View:
    """What one observer saw of one run. Only these attributes are public.

    Attributes:
        public: The `settings`, the shapes of the `agents` in ring order, and the victim's `place`.
        x: The answer; None for those who do not get it.
        prices: Likewise, those of all couplings in turn.
        history: The figures of each measured round, for the first agent and the operator.
        frames: Every frame that the observer sent or received; for the network, as on the wire.
        steps: Under the paper's methods and your own: the nearest iterates `before` and `after`
            the victim in each `round`, and the places `among` which the step was taken.
        sums: Each ring sum's `op`, `round` and request `values`. Its `share` is the narrowest sum
            that includes the victim's, over the places `among`, or None where all is masked.
    """

    public: Public
    conspiracy: Conspiracy
    x: Array | None
    history: Sequence[Figures]
    frames: Sequence[bytes]
    # By place k: the laps seen on their way from agent k to the next.
    links: Mapping[int, Mapping[Key, Lap]]
    # By place: the observer's own agents.
    tapes: Mapping[int, Tape]
    parts: Mapping[int, Part]
    prices: Array | None = None

    def totals_alone(self) -> "View":
        """Return the view without partial sums and relayed iterates, as if a trusted party had
        added the shares up: what remains is the requests, own shares and the first's totals."""
        links = {
            link: {
                key: Lap(lap.epoch, lap.number, lap.op, lap.round, lap.values, b"", lap.save)
                for key, lap in laps.items()
                if lap.op != RELAY
            }
            for link, laps in self.links.items()
        }
        return replace(self, links=links, frames=())

    @cached_property
    def _laps(self) -> dict[Key, dict[int, Lap]]:
        laps: dict[Key, dict[int, Lap]] = {}
        # The fullest link goes first, as it has the laps in their order.
        for link, seen in sorted(self.links.items(), key=lambda item: -len(item[1])):
            for key, lap in seen.items():
                laps.setdefault(key, {})[link] = lap
        return laps

    @cached_property
    def _outsiders(self) -> tuple[int, ...]:
        return tuple(place for place in range(len(self.public.agents)) if place not in self.tapes)

    @cached_property
    def sums(self) -> list[Sum]:
        """Every ring sum seen, with the narrowest sum of shares that includes the victim's."""
        return [each for _, each in self._keyed_sums]

    @cached_property
    def _keyed_sums(self) -> list[tuple[Key, Sum]]:
        """Each sum, whole, with the lap of its first piece."""
        sums: list[tuple[Key, Sum]] = []
        for key, seen in self._laps.items():
            upstream = [link for link in seen if link < self.public.place]
            lap = seen[max(upstream) if upstream else min(seen)]
            if lap.op in (RELAY, CONCLUDE):
                continue
            share, among = self._opened(key, seen) or (self._rest(key), self._outsiders)
            if lap.op not in (MORE, WIDER):
                sums.append((key, Sum(lap.op, lap.round, np.frombuffer(lap.values), share, among)))
            elif sums and lap.op == WIDER:
                # The sum before it overflowed, and this is its repeat.
                sums[-1] = key, sums[-1][1]._replace(share=share, among=among)
            elif sums:
                first, each = sums[-1]
                whole = (
                    None if each.share is None or share is None else np.append(each.share, share)
                )
                sums[-1] = first, each._replace(share=whole)
        return sums

    def _opened(self, key: Key, seen: Mapping[int, Lap]) -> tuple[Array, tuple[int, ...]] | None:
        """Subtract the nearest partial sums on either side of the victim, and the known masks."""
        place = self.public.place
        before = max((link for link in seen if link < place), default=-1)
        after = min((link for link in seen if link >= place), default=None)
        if after is None or not seen[after].partial:
            return None
        narrow = seen[after].narrow
        digits = fixedpoint.from_bytes(seen[after].partial, narrow).astype(np.int64)
        if before >= 0:
            digits -= fixedpoint.from_bytes(seen[before].partial, narrow)
        for member, tape in self.tapes.items():
            if key in tape.masks:
                mask = fixedpoint.from_bytes(tape.masks[key], narrow).astype(np.int64)
                digits += mask if member < place else -mask
        values = fixedpoint.decode(digits, narrow)
        # Every share ends with a zero, which any mask that is left turns into noise.
        if values[-1]:
            return None
        return values[:-1], tuple(range(before + 1, after + 1))

    def _rest(self, key: Key) -> Array | None:
        """Return the total less the observer's own shares, if it has the total."""
        if 0 not in self.tapes or key not in self.tapes[0].totals:
            return None
        return np.asarray(self.tapes[0].totals[key] - self._own_shares(key))

    def _own_shares(self, key: Key) -> Array | float:
        return sum((tape.shares[key] for tape in self.tapes.values() if key in tape.shares), 0.0)

    def rest_of(self, index: int, total: Array) -> Array:
        """Return the start of a total less the observer's own shares in `sums[index]`."""
        own = self._own_shares(self._keyed_sums[index][0])
        return total - (own[: total.size] if isinstance(own, np.ndarray) else own)

    @cached_property
    def step_rule(self) -> StepRule:
        rule = StepRule(self.public.settings)
        for each in self.sums:
            rule.hear(each.op, each.round, each.values)
        return rule

    @cached_property
    def steps(self) -> list[Step]:
        """Under the paper's methods: the closest known input and output around the victim."""
        found = list(self._relayed() if self.public.relays else self._averaged())
        fewest = min((len(step.among) for step in found), default=0)
        return [step for step in found if len(step.among) == fewest]

    def _relayed(self) -> Iterator[Step]:
        size, count, place = self.public.settings.size, len(self.public.agents), self.public.place
        # By round and place: an agent's input. The input of place `count` is the round's output.
        inputs: dict[int, dict[int, Array]] = {0: {0: self.public.settings.first_point}}

        def note(round: int, position: int, x: Array) -> None:
            inputs.setdefault(round, {})[position] = x
            # A dishonest first agent need not start a round where the last one ended.
            if position == 0 and round > 0:
                inputs.setdefault(round - 1, {}).setdefault(count, x)
            if position == count:
                inputs.setdefault(round + 1, {}).setdefault(0, x)

        for seen in self._laps.values():
            for link, lap in seen.items():
                if lap.op == RELAY:
                    note(lap.round, link + 1, np.frombuffer(lap.values))
        # To measure F_n, everybody is shown x_n and perhaps x_{n-1}.
        measured = [each for each in self.sums if each.op == MEASURE]
        for each in measured if self.conspiracy.tactic in ("listen", "steer") else ():
            for back, x in enumerate(each.values.reshape(-1, size)):
                note(each.round - back, 0, x)
        for round, known in sorted(inputs.items()):
            before = max((p for p in known if p <= place), default=None)
            after = min((p for p in known if p > place), default=None)
            if before is not None and after is not None:
                yield Step(round, known[before], known[after], tuple(range(before, after)))

    def _averaged(self) -> Iterator[Step]:
        """As under psm: a share is an agent's output, and x_{n+1} is the mean of all shares."""
        if not self.public.has_steps:
            return
        rounds = {s.round: (i, s) for i, s in enumerate(self.sums) if requests.is_step(s.op)}
        for round, (index, each) in rounds.items():
            share = each.share
            if share is None and round + 1 in rounds:
                share = self.rest_of(index, len(self.public.agents) * rounds[round + 1][1].values)
            if share is not None:
                # The others' moves are added to the victim's, as on a relay.
                after = share - (len(each.among) - 1) * each.values
                yield Step(round, each.values, after, each.among)

    @cached_property
    def totals(self) -> list[tuple[Sum, Array | None]]:
        """Each of `sums` with its total, which only the first agent has."""
        known = self.tapes[0].totals if 0 in self.tapes else {}
        return [(each, known.get(key)) for key, each in self._keyed_sums]
