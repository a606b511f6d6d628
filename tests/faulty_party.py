"""A `party_main` whose agents misbehave as a test asks, through Rigging.extras."""

import os
import random
import signal
import socket
import threading
from functools import partial

import msgpack
import numpy as np
from msgspec.structs import replace

from proxring.agents.runtime.declaration import frame_limit
from proxring.agents.runtime.process import AgentProcess
from proxring.coordinator.launch import local_party
from proxring.protocol import codec
from proxring.protocol.keys import SecretKey
from proxring.protocol.links import Dialer, Switchboard
from proxring.protocol.links.fragments import FRAGMENT_BYTES
from proxring.protocol.messages import Ask, Finish, Lap, Partial, lap_of


class FaultyAgent(AgentProcess):
    def __init__(self, fault, folder, *arguments):
        super().__init__(*arguments)
        self.fault, self.random = fault, random.Random(self.position)
        self.marker = folder / "struck"

    def once(self):
        """True the first time in a run, whatever the restarts."""
        first = not self.marker.exists()
        self.marker.touch()
        return first

    def make_links(self, board, now):
        listener, dialer = super().make_links(board, now)
        self.send, dialer.send = dialer.send, self.tamper
        self.dialer = dialer
        return listener, dialer

    def tamper(self, frame):
        to, message = codec.decode(frame, len(frame))
        kind = self.fault["kind"]
        if kind == "flaky":
            self.be_flaky(frame)
            return
        if isinstance(message, Ask):
            self.ask = message
        elif isinstance(message, Partial):
            message = lap_of(self.ask, message.partial)
        if self.fault.get("at") == "finish":
            due = isinstance(message, Finish)
        else:
            # What tells the successor first, unless the fault is in the lap alone.
            kinds = Lap if self.fault.get("lap alone") else Ask | Lap
            due = isinstance(message, kinds) and message.number == self.fault["at"]
        if due and self.once():
            getattr(self, kind)(to, message)
        self.send(frame)

    def be_flaky(self, frame):
        draw = self.random.random()
        if draw < 0.04:
            threading.Timer(0.15, self.send, [frame]).start()
        elif draw < 0.08:
            self.send(frame)
            self.send(frame)
        elif draw > 0.11:
            self.send(frame)

    def die(self, to, message):
        os.kill(os.getpid(), signal.SIGKILL)

    def garbage(self, to, lap):
        self.send(self.random.randbytes(300))

    def version(self, to, lap):
        self.send(msgpack.packb([2, *msgpack.unpackb(codec.encode(to, lap))[1:]]))

    def oversized(self, to, lap):
        self.send(bytes(frame_limit(self.settings) + 1))

    def huge(self, to, lap):
        self.send(bytes(2 * frame_limit(self.settings) + 1))

    def uncut(self, to, lap):
        with self.dialer.lock:
            self.dialer.socket.send(bytes(2 * FRAGMENT_BYTES + 1))

    def other_run(self, to, lap):
        self.send(codec.encode(os.urandom(16), self.poisoned(lap)))

    def other_epoch(self, to, lap):
        self.send(codec.encode(to, replace(self.poisoned(lap), epoch=os.urandom(16))))

    def nan(self, to, lap):
        self.send(codec.encode(to, self.poisoned(lap, np.nan)))

    def short(self, to, lap):
        self.send(codec.encode(to, replace(lap, values=lap.values[:-8])))

    def forged(self, to, lap):
        self.send(codec.encode(to, self.poisoned(lap)))

    def stranger(self, to, lap):
        self.dial(SecretKey.generate(), 1, to, lap)

    def wrong_member(self, to, lap):
        self.dial(self.seat.secret, 2, to, lap)

    def unencrypted(self, to, message):
        """Greet the successor in the clear, and wait until it hangs up."""
        host, _, port = self.seat.roster.agents[self.position + 1].address.rpartition(":")
        greeting = b"\xff" + bytes(8) + b"\x7f\x03\x01" + b"NULL".ljust(52, b"\0")
        with socket.create_connection((host, int(port)), timeout=10) as connection:
            connection.sendall(greeting)
            with connection.makefile("rb") as answer:
                answer.read(1000)

    def dial(self, secret, places_on, to, lap):
        board = Switchboard(secret, 2**20, 0.5)
        link = Dialer(board, self.seat.roster.agents[self.position + places_on], 0.0)
        link.send(codec.encode(to, self.poisoned(lap)))
        assert link.receive() is None
        board.close()

    def poisoned(self, lap, value=123.456):
        return replace(lap, values=np.full(len(lap.values) // 8, value).tobytes())


def make(handover):
    if handover.extra is None:
        return local_party.make_process(handover)
    agent = partial(FaultyAgent, handover.extra, handover.state_folder.parent)
    return local_party.make_process(handover, agent=agent)


main = partial(local_party.main, make=make)
