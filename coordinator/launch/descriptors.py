"""The limit on open files, which sockets count against."""

import errno
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ...agents.errors import InputError

# One party's sockets, threads and files. libzmq aborts the process where it cannot have them.
_FOR_ONE_PARTY = 64


@contextmanager
def enough_descriptors(more: int = 0) -> Iterator[None]:
    """Raise the soft limit to fit one party and `more`; refuse where the hard limit is too low."""
    needed = _open_now() + _FOR_ONE_PARTY + more
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            raise InputError(
                f"this run needs up to {needed} open files, and the limit is {min(soft, hard)}; "
                "raise it with `ulimit -n`"
            ) from None
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EMFILE, errno.ENFILE):
            raise
        raise InputError("too many open files; raise the limit with `ulimit -n`") from None


def _open_now() -> int:
    with suppress(OSError):
        return len(os.listdir("/dev/fd"))  # noqa: PTH208
    return 0
