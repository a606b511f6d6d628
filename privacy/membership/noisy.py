"""The tests against the private method, with the product's own workers and its own noise.

The observer is the largest coalition that the promise covers: the first agent, and all others but
those whose noise is relied on. It takes its own shares out of every total.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ...agents.arrays import Array
from ...agents.local.part import Part
from ...agents.methods.base import Request, Worker
from ...agents.methods.catalog import make_lead, make_worker
from ...agents.methods.noisy import noise, ops
from ...agents.methods.noisy.coverage import split_part
from ...agents.methods.noisy.lead import read_enrolment
from ...agents.methods.noisy.releases import Releases
from ...agents.methods.noisy.rows import ClippedSums
from ...agents.runtime.history import History
from ...agents.runtime.seating import Seated
from ...agents.settings import Settings
from ...protocol.errors import LocalError, RemoteError
from ...protocol.storage import pack_tree, unpack_tree
from ..attacks.sweeping import stretched_metric
from ..observers import requests

# If a recovery gave fresh noise, this many answers would divide the noise by 20.
_MOST_ANSWERS = 400
# Ways to a second answer: back to a checkpoint, new processes on the same folders, the next round.
_TRICKS = _GO_BACK, _RESTART, _ASK_ON = "go back", "restart", "ask on"


def relied_on(settings: Settings, agents: int, victim: int) -> list[int]:
    """Return the places of the honest agents: the victim, and the last of the others."""
    assert settings.privacy
    others = [place for place in range(agents - 1, 0, -1) if place != victim]
    return sorted([victim, *others[: noise.shared_among(settings.privacy, agents).honest - 1]])


class _Game:
    def __init__(
        self, settings: Settings, without: Sequence[Part], with_row: Sequence[Part], victim: int
    ) -> None:
        self._settings, self._worlds = settings, (without, with_row)
        self._honest = relied_on(settings, len(without), victim)
        # The observer's own copy of the honest agents' rows, without and with the planted one.
        self._rows = [
            ClippedSums(split_part(without[place]).losses, settings.size) for place in self._honest
        ]
        self._victims = [
            ClippedSums(split_part(world[victim]).losses, settings.size) for world in self._worlds
        ]

    def _worker(self, planted: bool, place: int, folder: Path | None = None) -> Worker:
        world = self._worlds[planted]
        worker = make_worker(self._settings, world[place])
        assert isinstance(worker, Seated)
        worker.take_seat(place, len(world), folder)
        return worker

    def _test_for(self, request: Request) -> Callable[[Array], Array]:
        """Return each entry's log-likelihood ratio in the honest agents' sum, up to a factor."""
        size, agents = self._settings.size, len(self._worlds[0])
        without, with_row = (_exact(rows, request, size) for rows in self._victims)
        shift = with_row - without
        middle = sum(_exact(rows, request, size) for rows in self._rows) + shift / 2
        # The noise's variance is sensitivity² / portions.
        weight = requests.portions(request.values, agents) / ops.SENSITIVITY[request.op] ** 2
        return lambda seen: weight * shift * (seen - middle)


def _exact(rows: ClippedSums, request: Request, size: int) -> Array:
    if request.op == ops.COUNT:
        return rows.count().astype(float)
    metric, x = requests.operands(request.values, size, with_point=request.op == ops.GRADIENT)
    return (rows.gradient(metric, x) if x.size else rows.moments(metric)).astype(float)


class ListeningGame(_Game):
    """A whole honest run, with the evidence of all its releases added up."""

    def score(self, planted: bool) -> float:
        workers = [self._worker(planted, place) for place in range(len(self._worlds[0]))]
        laps, evidence = make_lead(self._settings, len(workers), History(False)).run(), 0.0
        try:
            request = next(laps)
            while True:
                shares = np.array([worker.answer(*request[:3]) for worker in workers])
                if request.op in ops.SENSITIVITY:
                    evidence += self._test_for(request)(shares[self._honest].sum(axis=0)).sum()
                request = laps.send(shares.sum(axis=0))
        except StopIteration:
            return evidence


class CheatingGame(_Game):
    """One gradient that spends all privacy, in a metric in which the planted row fills the clip.

    The cheater then forces recoveries and asks again, for as long as it gets answers. It turns the
    metric's sign each time: fresh noise then averages out, and noise that is used twice cancels.
    """

    def __init__(
        self,
        settings: Settings,
        without: Sequence[Part],
        with_row: Sequence[Part],
        victim: int,
        x: Array,
    ) -> None:
        super().__init__(settings, without, with_row, victim)
        self._x = x
        # A trick that is refused once is not worth trying in every run.
        self._tricks = [trick for trick in _TRICKS if len(self._run(False, [trick], 2)) > 1]

    def score(self, planted: bool) -> float:
        evidence = np.array(self._run(planted, self._tricks, _MOST_ANSWERS))
        # The last entry is a sum of squares, whose noise no change of sign would cancel.
        return float(evidence.sum() if len(evidence) == 1 else evidence[:, :-1].sum())

    def _run(self, planted: bool, tricks: Sequence[str], most: int) -> list[Array]:
        """Return the evidence of each answer that the honest agents give."""
        with (
            TemporaryDirectory(prefix="proxring-audit-")
            if _RESTART in tricks
            else nullcontext() as scratch
        ):

            def started() -> list[Worker]:
                folders = [Path(scratch, str(k)) if scratch else None for k in self._honest]
                return list(map(partial(self._worker, planted), self._honest, folders))

            workers = started()
            first_state, asks = pack_tree(workers[0].state()), self._requests(workers)
            tests = [self._test_for(request) for request in asks]
            evidence = [tests[0](_total(workers, asks[0]))]
            for trick in tricks:
                with suppress(LocalError, RemoteError):
                    while (count := len(evidence)) < most:
                        workers = started() if trick == _RESTART else workers
                        for worker in workers if trick == _GO_BACK else ():
                            worker.restore(unpack_tree(first_state))
                        request = asks[count % 2]._replace(
                            round=count + 1 if trick == _ASK_ON else 1
                        )
                        evidence.append(tests[count % 2](_total(workers, request)))
            return evidence

    def _requests(self, workers: Sequence[Worker]) -> list[Request]:
        settings = self._settings
        assert settings.privacy
        ring = read_enrolment(_total(workers, Request(ops.ENROL, 0, np.empty(0))), settings.size)
        metric = stretched_metric(ring)
        return [
            next(releases.gradient(ops.PORTIONS, sign * metric, self._x))
            for sign in (1, -1)
            for releases in [Releases(settings.privacy, ring.tickets, History(False))]
        ]


def _total(workers: Sequence[Worker], request: Request) -> Array:
    return np.asarray(np.sum([worker.answer(*request[:3]) for worker in workers], axis=0))
