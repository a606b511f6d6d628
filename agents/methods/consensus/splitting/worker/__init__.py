"""Every agent's side: its rows of the iteration."""

from .answers import Worker

__all__ = ["Worker"]
