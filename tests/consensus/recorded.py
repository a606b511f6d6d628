"""A ring in memory that keeps every request, and its states along the way."""

from proxring.agents.methods.consensus import Lead, Worker
from proxring.agents.methods.consensus.splitting import ops
from proxring.agents.runtime.history import History
from proxring.agents.runtime.in_memory import exact_sum
from proxring.protocol.storage import pack_tree, unpack_tree


class Ring:
    def __init__(self, settings, parts, every=97):
        self.lead, self.every = Lead(settings, len(parts), History(False)), every
        self.workers = [Worker(settings, part) for part in parts]

    def save(self):
        return [pack_tree(member.state()) for member in (self.lead, *self.workers)]

    def restore(self, saved):
        for member, state in zip((self.lead, *self.workers), saved, strict=True):
            member.restore(unpack_tree(state))

    def run(self):
        """Return every request as bytes, the states by lap, and the outcome."""
        requests, saves, laps, self.totals = [], {0: self.save()}, self.lead.run(), []
        try:
            request = next(laps)
            while True:
                summed = requests and requests[-1][0] in (ops.MATRIX, ops.ENTRIES)
                if request.resumable and (summed or request.round % self.every == 1):
                    saves[len(requests)] = self.save()
                requests.append((request.op, request.round, request.values.tobytes()))
                request.values.flags.writeable = False
                answers = [worker.answer(*request[:3]) for worker in self.workers]
                assert len({answer.shape for answer in answers}) == 1
                self.totals.append(exact_sum(answers, request.narrow))
                request = laps.send(self.totals[-1].copy())
        except StopIteration as end:
            return requests, saves, end.value

    def assert_repeatable(self, make_another):
        requests, saves, outcome = self.run()
        laps = sorted(saves)
        for ring, lap in [
            (self, 0),
            (self, laps[1]),
            (make_another(), laps[len(laps) // 2]),
            (make_another(), laps[-1]),
        ]:
            ring.restore(saves[lap])
            again, _, repeated = ring.run()
            assert again == requests[lap:]
            assert (repeated.status, repeated.objective) == (outcome.status, outcome.objective)
