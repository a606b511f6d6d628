"""Errors that users meet."""

import errno

from ..protocol.errors import LocalError


class InputError(ValueError):
    """Bad input. The text names the cause; readers put the file and the place before it."""


class UserCodeError(Exception):
    """A user's own function or mapping misbehaved. The text stays with that agent."""


def public_cause(error: BaseException) -> str:
    """Say what went wrong in words that other parties may read; the rest is in this one's log."""
    if isinstance(error, LocalError):
        return str(error)
    if isinstance(error, UserCodeError):
        return "its own function or mapping raised an error or gave a bad value"
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "there is no space left on its disk"
    if isinstance(error, OSError):
        return "it could not read or write its files"
    if isinstance(error, MemoryError):
        return "it ran out of memory"
    return "an error that its own log describes"
