"""Differentially private gradient descent in a noisy metric. See docs/internals/noise.md."""

from .lead import Lead
from .worker import Worker

__all__ = ["Lead", "Worker"]
