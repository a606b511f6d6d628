"""Peaceman–Rachford splitting with a restarted Halpern anchor. See docs/consensus.md."""

from .lead import Lead
from .worker import Worker

__all__ = ["Lead", "Worker"]
