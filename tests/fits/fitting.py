"""Fits on invented rows: dealt to agents, run lap by lap, and judged by independent solvers."""

import numpy as np
from consensus.problems import parts_of
from consensus.zoo import split
from scipy.optimize import linprog

from proxring.agents.methods.consensus import Lead, Worker
from proxring.agents.runtime.history import History
from proxring.agents.runtime.in_memory import exact_sum
from proxring.agents.settings import Settings, Stop
from proxring.protocol.storage import pack_tree, unpack_tree


class Ring:
    """Keeps every request, and the states at each one from which a run may resume."""

    def __init__(self, problem, *, parts=None, stop=None, **settings):
        names = tuple(f"v{index}" for index in range(problem[0]))
        self.settings = Settings(
            "test", names, "consensus", stop=stop or Stop(max_rounds=1500), **settings
        )
        self.history = History(False)
        self.lead = Lead(self.settings, 3, self.history)
        self.workers = [Worker(self.settings, part) for part in parts or parts_of(problem)]

    def save(self):
        return [pack_tree(member.state()) for member in (self.lead, *self.workers)]

    def restore(self, saved):
        for member, state in zip((self.lead, *self.workers), saved, strict=True):
            member.restore(unpack_tree(state))

    def run(self, saving=False):
        self.requests, self.saves, laps = [], {0: self.save()}, self.lead.run()
        try:
            request = next(laps)
            while True:
                assert np.isfinite(request.values).all()
                if saving and request.resumable:
                    self.saves[len(self.requests)] = self.save()
                self.requests.append((request.op, request.round, request.values.tobytes()))
                request.values.flags.writeable = False
                with np.errstate(all="ignore"):
                    answers = [worker.answer(*request[:3]) for worker in self.workers]
                assert len({answer.shape for answer in answers}) == 1
                request = laps.send(exact_sum(answers))
        except StopIteration as end:
            return end.value

    @property
    def ops(self):
        return [op for op, _, _ in self.requests]


def fit(problem, **keys):
    return Ring(problem, **keys).run()


def design(rng, rows=120, size=4):
    """An intercept beside columns of unlike sizes that are not centred."""
    matrix = (rng.normal(size=(rows, size)) + rng.uniform(-3, 3, size)) * np.logspace(-2, 3, size)
    matrix[:, 0] = 1
    return matrix


def predictor(rng, matrix, spread=1.0):
    score = (matrix[:, 1:] / matrix[:, 1:].std(axis=0)) @ rng.normal(size=matrix.shape[1] - 1)
    return spread * (score - score.mean()) / score.std()


def logistic(matrix, outcomes, **by_row):
    labels = outcomes if "trials" in by_row else 2.0 * outcomes - 1
    return matrix.shape[1], split("logistic", matrix, labels=labels, **by_row)


def poisson(matrix, counts, **by_row):
    return matrix.shape[1], split("poisson", matrix, counts=1.0 * counts, **by_row)


def separated_rows(matrix, sides, bounds=(None, None)):
    """The most rows that one direction moves to their open sides, while none moves otherwise."""
    free, still = sides[sides != 0, None] * matrix[sides != 0], matrix[sides == 0]
    count, size = free.shape
    found = linprog(
        np.append(np.zeros(size), -np.ones(count)),
        np.hstack([-free, np.eye(count)]),
        np.zeros(count),
        np.hstack([still, np.zeros((len(still), count))]),
        np.zeros(len(still)),
        [*np.broadcast_to(np.array(bounds, object), (size, 2)), *[(0, 1)] * count],
    )
    assert found.success
    return round(-found.fun)
