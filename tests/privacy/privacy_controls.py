"""Parties with one defence taken away, as positive controls. PRIVACY_CONTROL names which."""

import os
import signal
from pathlib import Path

import numpy as np

from proxring.agents.methods.noisy import noise
from proxring.agents.runtime.process import AgentProcess, switchboard_for
from proxring.privacy.recording import party
from proxring.protocol.links import Switchboard
from proxring.protocol.sums import MaskedSums

CONTROLS = os.environ["PRIVACY_CONTROL"].split()
if "no-noise" in CONTROLS:
    noise.add_noise = lambda exact, scale: exact


class NoMasks(MaskedSums):
    def _noise(self, *streams):
        return 0 * super()._noise(*streams)


class NeighbourMasks(MaskedSums):
    def __init__(self, position, secret, keys, salt):
        super().__init__(position, secret, keys, salt)
        beside = {(position + step) % len(keys) for step in (-1, 1)}
        self._streams = {other: self._streams[other] for other in beside}
        self._added = self._own + [self._streams[other] for other in beside if other > position]
        self._subtracted = [self._streams[other] for other in beside if other < position]


class UnboundMasks(MaskedSums):
    def share(self, values, told, narrow=0):
        return super().share(values, b"", narrow)


class SameMaskEveryLap(MaskedSums):
    def share(self, values, told, narrow=0):
        self._transcript = b""
        return super().share(values, b"", narrow)


class SameMasksEveryEpoch(MaskedSums):
    def __init__(self, position, secret, keys, salt):
        super().__init__(position, secret, keys, bytes(32))


class PlainSwitchboard(Switchboard):
    def admit_only(self, socket, peer):
        pass

    def trust_only(self, socket, peer):
        pass


SUMS = {
    "no-masks": NoMasks,
    "neighbour-masks": NeighbourMasks,
    "unbound": UnboundMasks,
    "same-every-lap": SameMaskEveryLap,
    "same-every-epoch": SameMasksEveryEpoch,
}


def switchboard(process):
    kind = PlainSwitchboard if "no-encryption" in CONTROLS else Switchboard
    return switchboard_for(process.settings, process.seat, kind)


class Weakened(AgentProcess):
    make_switchboard = switchboard

    def make_sums(self, salt):
        kind = next((SUMS[name] for name in CONTROLS if name in SUMS), MaskedSums)
        keys = [member.key for member in self.seat.roster.agents]
        return kind(self.position, self.seat.secret, keys, salt)


class Agent(party.RecordedAgent, Weakened):
    def make_role(self, part, store):
        self._part = part
        return super().make_role(part, store)

    def make_links(self, board, now):
        self._links = super().make_links(board, now)
        return self._links

    def _turn(self, original, lap):
        if lap and lap.number == 10 and self.position == self._brief["place"]:
            weights = np.asarray(self._part.objective[0].atom.weights)
            if "message" in CONTROLS:
                self._links[1].send(b"debug" + weights.tobytes())
            if "own-log" in CONTROLS:
                print(weights)
            marker = Path(self._brief["tape"]).with_name("crashed")
            if "crash" in CONTROLS and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
        return super()._turn(original, lap)


class Operator(party.RecordedOperator):
    make_switchboard = switchboard

    def run(self, observer):
        print(os.environ.get("PRIVACY_LOG_LINE", ""))
        return super().run(observer)


def main(handover_file, emit):
    party.main(handover_file, emit, Agent, Operator)
