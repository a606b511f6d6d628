"""How an agent's process keeps its owner's record of what left it."""

from collections.abc import Callable
from typing import Protocol

from ..arrays import Array
from ..methods.base import Worker


class Record(Protocol):
    """coordinator/policy/disclosures.py has the one on disk."""

    def open(self, spent: Callable[[], float | None], *, resumes: bool, is_over: bool) -> None:
        """Call before any link opens. `spent` gives the ε so far. May raise InputError."""

    def count(self, op: str, values: int) -> None:
        """Call before an answer leaves. If this raises, the answer must not."""

    def flush(self) -> None:
        """Call now and then."""

    def close(self, outcome: str, rule: str | None = None) -> None: ...


def count_answers(worker: Worker, record: Record) -> None:
    """Pass each answer by the record. The worker stays itself, with all that its class offers."""
    answer, count = worker.answer, record.count

    def counted(op: str, round: int, values: Array) -> Array:
        share = answer(op, round, values)
        count(op, share.size)
        return share

    worker.answer = counted  # type: ignore[method-assign]


def epsilon_spent(worker: Worker) -> Callable[[], float | None]:
    """Only the noisy method's worker has a figure."""
    return getattr(worker, "spent", lambda: None)
