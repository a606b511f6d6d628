"""One agent's side, which keeps the guarantee whatever it is asked."""

from hashlib import sha256
from pathlib import Path

import numpy as np

from ....protocol.codec import pack_floats, unpack_floats
from ....protocol.errors import RemoteError
from ...arrays import Array, State
from ...local.part import Part
from ...settings import Settings
from . import noise, ops
from .answers import Answer, Answers
from .coverage import require_privacy, require_shared_masks, split_part
from .ledger import Ledger
from .penalties import Penalties
from .rows import ClippedSums
from .survey import describe


class Worker:
    """Draws one noisy answer for each round, and repeats it whenever that round comes again."""

    def __init__(self, settings: Settings, part: Part) -> None:
        self._settings, self._privacy = settings, require_privacy(settings)
        self._part, self._budget = split_part(part), part.budget
        self._rows = ClippedSums(self._part.losses, settings.size)
        # Fails now, and not in mid-run, where OpenDP is missing.
        noise.rho_for(self._privacy.epsilon, self._privacy.delta)

    def take_seat(self, position: int, agents: int, folder: Path | None) -> None:
        """Must come before the first request. Checks the budget, and writes nothing."""
        require_shared_masks(self._privacy.honest, agents)
        self._position, self._agents = position, agents
        self._penalties = Penalties(self._settings, self._part.rest, first=position == 0)
        self._answers = Answers(folder, self._privacy)
        self._ledger = self._budget and Ledger(
            self._budget, self._settings.name, self._privacy, self._answers
        )
        if self._ledger:
            self._ledger.admit()

    def spent(self) -> float:
        """Return the ε, at the run's δ, of the answers so far."""
        privacy, share = self._privacy, self._answers.portions / ops.PORTIONS
        if share in (0, 1):
            return share * privacy.epsilon
        rho = share * noise.rho_for(privacy.epsilon, privacy.delta)
        return noise.epsilon_for(rho, privacy.delta)

    def answer(self, op: str, round: int, values: Array) -> Array:
        if op in ops.SENSITIVITY:
            return self._release(op, round, values)
        if op == ops.MODEL or op.startswith(ops.ON_MODEL):
            return self._penalties.answer(op, round, values)
        if op == ops.ENROL and not values.size:
            self._answers.keep_ticket()
            tickets = np.zeros(self._agents)
            tickets[self._position] = self._answers.ticket
            return np.concatenate((describe(self._part, self._settings.size), tickets))
        raise RemoteError("a request that a run with [privacy] does not answer")

    def _release(self, op: str, round: int, values: Array) -> Array:
        portions, operands = self._open(op, values)
        answers, request = self._answers, sha256(op.encode() + pack_floats(values)).digest()
        if round == len(answers.given) + 1:
            if answers.portions + portions > ops.PORTIONS:
                raise RemoteError("a request for more than the run's privacy allows")
            shared = noise.shared_among(self._privacy, self._agents)
            scale = noise.noise_scale(shared, portions, ops.SENSITIVITY[op])
            noisy = noise.add_noise(self._exact(op, operands), scale)
            answers.add(Answer(request, portions, pack_floats(noisy.astype(float))))
        elif not 1 <= round <= len(answers.given):
            raise RemoteError("a request for a noisy answer out of turn")
        elif answers.given[round - 1].request != request:
            raise RemoteError("another request for a round that has been answered")
        # Also for a repeat: a crash may have come between the answer and its charge.
        if self._ledger:
            self._ledger.charge()
        return unpack_floats(answers.given[round - 1].values)

    def _open(self, op: str, values: Array) -> tuple[int, Array]:
        """Return the portions and the operands of a release."""
        size = self._settings.size
        terms = ops.heading(self._privacy, np.empty(0))
        start = terms.size + self._agents
        operands = {ops.COUNT: 0, ops.MOMENTS: size * size, ops.GRADIENT: size * size + size}
        if values.size != start + 1 + operands[op]:
            raise RemoteError("values of the wrong length")
        if not np.array_equal(values[: terms.size], terms):
            raise RemoteError("a request under another epsilon, delta or honest")
        if values[terms.size + self._position] != self._answers.ticket:
            raise RemoteError("a request that belongs to another run")
        portions = float(values[start])
        if not (portions.is_integer() and portions >= 1):
            raise RemoteError("a request that does not spend a whole number of portions")
        return int(portions), values[start + 1 :]

    def _exact(self, op: str, operands: Array) -> noise.Integers:
        if op == ops.COUNT:
            return self._rows.count()
        size = self._settings.size
        metric, x = operands[: size * size].reshape(size, size), operands[size * size :]
        # A warning of overflow would depend on the rows.
        with np.errstate(all="ignore"):
            if op == ops.MOMENTS:
                return self._rows.moments(metric)
            return self._rows.gradient(metric, x)

    def state(self) -> State:
        """The answers are no part of a checkpoint, since going back must not undo them."""
        return {}

    def restore(self, state: State) -> None:
        self._penalties.forget()
