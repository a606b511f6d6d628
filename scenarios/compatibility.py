"""Refuse public settings that do not go together, and say what to use."""

from ..agents.errors import InputError
from ..agents.settings import Settings


def check_compatible(settings: Settings) -> None:
    """Check settings whose method is no longer `auto`."""
    if settings.privacy:
        _check_privacy(settings)
    elif settings.method == "noisy":
        raise InputError("the method noisy needs [privacy], with its epsilon and delta")
    if settings.method != "consensus" and (feature := _beyond_one_x(settings)):
        method = "a method of your own" if settings.method == "python" else settings.method
        raise InputError(
            f"{method} needs one x that all agents share, but this scenario has {feature}; "
            'use the method "consensus"'
        )


def _check_privacy(settings: Settings) -> None:
    if settings.method != "noisy":
        raise InputError(
            f"{settings.method} gives exact answers, which break the promise of [privacy]; "
            "leave the method out, or remove [privacy]"
        )
    if feature := _beyond_one_x(settings):
        raise InputError(f"[privacy] covers shared variables only, not {feature}")
    if settings.inference:
        raise InputError(
            "standard errors need exact sums over the rows, which [privacy] forbids; "
            "remove `inference` or [privacy]"
        )


def _beyond_one_x(settings: Settings) -> str | None:
    if settings.couplings:
        return "couplings"
    return "private variables or models" if settings.private_variables else None
