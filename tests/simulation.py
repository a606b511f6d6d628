"""A whole ring in memory, on a virtual clock, with seeded crashes and a faulty network.

The parties are the real Node, roles, Reporter and Operator; only sockets and disks are replaced.
"""

import heapq
import itertools
import random
from collections import Counter
from functools import partial
from pathlib import Path

import pytest

from proxring.agents.runtime.checkpoints import Checkpoints
from proxring.agents.runtime.declaration import declare_run, frame_limit
from proxring.agents.runtime.first_role import FirstAgentRole
from proxring.agents.runtime.process import Observer
from proxring.agents.runtime.reporting import Reporter
from proxring.agents.runtime.roles import AgentRole
from proxring.agents.runtime.seating import seated_worker
from proxring.agents.runtime.summary import unpack_summary
from proxring.coordinator.operator import Operator
from proxring.protocol.keys import SecretKey
from proxring.protocol.node import Node
from proxring.protocol.peer import beat_interval
from proxring.protocol.roster import Member, Roster
from proxring.protocol.sums import MaskedSums
from proxring.scenarios.build import build_part

# Those that need nothing beyond a plain scenario.
METHODS = ("halpern", "km", "ism", "psm", "consensus")
OPERATOR = "operator"
SECRETS = [SecretKey(bytes([index]) * 32) for index in range(8)]
KEYS = [secret.public for secret in SECRETS]


def quick(cases, *kept):
    """Mark the cases as long, but for those that are in `kept` or begin with what is."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [
        pytest.param(*row, marks=() if row in kept or row[0] in kept else pytest.mark.long)
        for row in rows
    ]


class Crash(BaseException):
    pass


class MemoryShelf:
    folder = Path("memory")

    def __init__(self, may_crash=lambda: None):
        self.files, self.may_crash = {}, may_crash

    def names(self):
        return sorted(self.files)

    def read(self, name):
        return self.files[name]

    def write(self, name, *pieces):
        self.may_crash()
        self.files[name] = b"".join(pieces)
        self.may_crash()

    def remove_drafts(self):
        pass

    def remove(self, name):
        self.files.pop(name, None)


class SimulatedAgent:
    def __init__(self, ring, position):
        self.position, self.ring = position, ring
        settings, count = ring.settings, len(ring.names)
        part = build_part(ring.specs[position], settings)
        worker = seated_worker(settings, part, position, count, None)
        sums = partial(MaskedSums, position, SECRETS[position], KEYS[:count])
        shared = (settings, worker, Checkpoints(ring.shelves[position], "problem"), sums, "rules")
        watched = ring.roster.operator is not None
        if position == 0:
            self.role = FirstAgentRole(*shared, agents=count, watched=watched, clock=ring.clock)
        else:
            self.role = AgentRole(*shared)
        declaration, limit = declare_run(settings, ring.roster), frame_limit(settings)
        declaration |= ring.other_declarations.get(position, {})
        self.node = Node(
            ring.names,
            position,
            declaration,
            self.role,
            send_back=partial(ring.send, position, (position - 1) % count, "successor"),
            send_on=partial(ring.send, position, (position + 1) % count, "predecessor"),
            frame_limit=limit,
            patience=settings.recovery.patience,
            now=ring.now,
            capabilities=settings.capabilities,
        )
        self.reporter = None
        if position == 0 and watched:
            send = partial(ring.send, 0, OPERATOR, "first")
            self.reporter = Reporter(
                OPERATOR, send, self.node, self.role, declaration, limit, ring.now
            )

    def receive(self, side, frame, now):
        if side == OPERATOR:
            self.reporter.receive(frame, now)
        else:
            getattr(self.node, f"from_{side}")(frame, now)
        if self.reporter:
            self.reporter.report()

    def tick(self, now):
        self.node.tick(now)
        if self.reporter:
            self.reporter.beat()
            self.reporter.report()

    def ending(self, now):
        if self.node.ended and (self.reporter is None or self.reporter.is_done(now)):
            self.ring.own_results[self.position] = self.role.own_result()
            return self.node.failure or unpack_summary(self.role.result, self.ring.settings)
        return None


class SimulatedOperator:
    def __init__(self, ring):
        send = partial(ring.send, OPERATOR, 0, OPERATOR)
        observer = Observer(end=ring.operator_records.append)
        self.operator = Operator(ring.settings, ring.roster, send, observer, ring.now)
        self.tick = self.operator.tick

    def receive(self, side, frame, now):
        self.operator.receive(frame, now)

    def ending(self, now):
        ending = self.operator.ending
        return ending and (ending.failure or ending.summary)


class SimulatedRing:
    """Up to `faults` crashes and cuts strike, each at some send or write."""

    def __init__(
        self, scenario, seed=0, *, operator=False, faults=0, flakiness=0.0, absent=(), delay=0.0
    ):
        self.settings, self.specs = scenario.settings, scenario.agents
        self.names = [spec.name for spec in self.specs]
        members = tuple(Member(name, key, "") for name, key in zip(self.names, KEYS, strict=False))
        self.roster = Roster(members, Member(OPERATOR, KEYS[-1], "") if operator else None)
        self.random = random.Random(seed)
        self.now, self.flakiness, self.faults_left = 0.0, flakiness, faults
        self.fault_chance = self.random.choice([0.002, 0.01, 0.05])
        self.shelves = [MemoryShelf(partial(self.may_strike, i, 5)) for i in range(len(members))]
        self.parties, self.endings, self.other_declarations = {}, {}, {}
        self.delay, self.own_results, self.frames, self.times = delay, {}, [], []
        self.seen, self.operator_records = Counter(), []
        self._events, self._order, self._cut_until, self._free_at = [], itertools.count(), {}, {}
        self._expected = [*range(len(members)), *([OPERATOR] if operator else [])]
        self._expected = [party for party in self._expected if party not in absent]
        for party in self._expected:
            self.later(self.random.uniform(0, 1), self.start, party)

    def clock(self):
        return self.now

    def later(self, delay, action, *arguments):
        heapq.heappush(self._events, (self.now + delay, next(self._order), action, arguments))

    def start(self, party):
        process = SimulatedOperator(self) if party == OPERATOR else SimulatedAgent(self, party)
        self.parties[party] = process
        self.tick(party, process)

    def tick(self, party, process):
        if self.parties.get(party) is process:
            self.later(beat_interval(self.settings.recovery.patience), self.tick, party, process)
            self.act(party, process.tick)

    def deliver(self, party, side, frame):
        if party in self.parties:
            self.act(party, partial(self.parties[party].receive, side, frame))

    def act(self, party, action):
        try:
            action(self.now)
        except Crash:
            self.kill(party)
            return
        if ending := self.parties[party].ending(self.now):
            self.endings[party] = ending
            del self.parties[party]

    def kill(self, party):
        if self.parties.pop(party, None):
            self.seen["crashes"] += 1
            self.later(self.random.choice([0.001, 0.3, 3.0]), self.start, party)

    def may_strike(self, party, weight=1):
        if not self.faults_left or self.random.random() >= weight * self.fault_chance:
            return
        self.faults_left -= 1
        other = self.random.choice(self._expected)
        kind = self.random.choice(["self", "self", "other", "both", "all", "cut"])
        if kind == "cut":
            self.seen["cuts"] += 1
            self._cut_until[other] = self.now + self.random.uniform(0.1, 4)
        for victim in {"other": [other], "both": [other], "all": self._expected}.get(kind, []):
            self.later(0, self.kill, victim)
        if kind in ("self", "both"):
            raise Crash

    def send(self, sender, receiver, side, frame):
        self.may_strike(sender)
        if any(self._cut_until.get(end, 0) > self.now for end in (sender, receiver)):
            return
        self.frames.append(((sender, receiver), frame))
        self.times.append(self.now)
        link = (sender, receiver, side)
        self._free_at[link] = max(self._free_at.get(link, 0), self.now) + 0.002
        delays = [self._free_at[link] - self.now + self.delay]
        if self.random.random() < self.flakiness:
            kind = self.random.choice(["losses", "duplicates", "delays"])
            self.seen[kind] += 1
            late = delays[0] + self.random.choice([0.0, 0.01, 1.0, 5.0])
            delays = {"losses": [], "duplicates": [*delays, late], "delays": [late]}[kind]
        for delay in delays:
            self.later(delay, self.deliver, receiver, side, frame)
        self.may_strike(sender)

    def run(self, deadline=600.0):
        """Return each party's Summary or Failure."""
        while len(self.endings) < len(self._expected):
            self.now, _, action, arguments = heapq.heappop(self._events)
            assert self.now < deadline, f"hung with {list(self.parties)} still running"
            action(*arguments)
        return self.endings
