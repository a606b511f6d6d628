"""Peaceman–Rachford splitting with a restarted Halpern anchor. See docs/internals/consensus.md."""

from .splitting.lead import Lead
from .splitting.worker import Worker

__all__ = ["Lead", "Worker"]
