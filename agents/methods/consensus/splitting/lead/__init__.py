"""The first agent's side: it solves for x, and decides on restarts and on the verdict."""

from .iteration import Lead

__all__ = ["Lead"]
