"""Spreads work over the machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# A fork would copy this process's threads, and on macOS its Accelerate, in a broken state.
CONTEXT = multiprocessing.get_context("spawn")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_cores(processes: int) -> dict[str, str]:
    """Return variables that give each process its share of BLAS threads, unless some are set."""
    if any(variable in os.environ for variable in _THREAD_VARIABLES):
        return {}
    return dict.fromkeys(_THREAD_VARIABLES, str(max(1, cores() // processes)))


@contextmanager
def worker_pool(processes: int, prepare: Callable[[], None] | None = None) -> Iterator[Executor]:
    """The workers end at once when this process fails, is interrupted or is killed."""
    theirs, ours = CONTEXT.Pipe(duplex=False)
    with theirs, ours, ProcessPoolExecutor(processes, CONTEXT, _follow, (theirs, prepare)) as pool:
        try:
            yield pool
        except BaseException:
            ours.close()
            raise


def _follow(lifeline: Connection, prepare: Callable[[], None] | None) -> None:
    def wait() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
    if prepare:
        prepare()
