"""Newton's method where the problem allows it, and otherwise Peaceman–Rachford splitting.

See docs/internals/newton.md and docs/internals/consensus.md.
"""

from .stages import Lead, Worker

__all__ = ["Lead", "Worker"]
