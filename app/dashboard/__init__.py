"""The operator's live page, and the same figures for Prometheus."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..agents.settings import Settings
from .state import RunState


@contextmanager
def live_page(listen: str | None, settings: Settings, agents: Sequence[str]) -> Iterator[RunState]:
    """Yield the state to keep current. It is served only if there is somewhere to `listen`."""
    state = RunState(settings, agents)
    if listen is None:
        yield state
        return
    from .server import serving

    with serving(listen, state):
        yield state
