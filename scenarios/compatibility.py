"""Refuse public settings that do not go together, and say what to use."""

from collections.abc import Mapping
from typing import Any

from ..agents.errors import InputError
from ..agents.settings import LOSSES_WITH_ERRORS, Fit, Settings

_NEEDS_FORMAT_3 = "needs format = 3 at the top of every party's ring file, and proxring 0.3"


def check_compatible(settings: Settings) -> None:
    """Check settings whose method is no longer `auto`."""
    if settings.fit or settings.describe:
        _check_study(settings)
    has_codes = any(column.missing for column in settings.columns.values())
    if has_codes and not settings.capabilities.missing_codes:
        raise InputError(f"[columns]: `missing` {_NEEDS_FORMAT_3}")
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


def check_part(private: Mapping[str, Any], settings: Settings) -> None:
    """Check that an agent's keys suit the kind of problem. In a study it brings only its table."""
    if not (settings.fit or settings.describe):
        if "table" in private:
            raise InputError("table: it serves a [fit] or a [describe], and there is neither")
        return
    if "table" not in private:
        raise InputError('in a study every agent needs a table, as in table = "patients.csv"')
    for index, term in enumerate(private.get("objective", ()) if settings.fit else ()):
        if term.keys() & {"data", "labels", "counts"}:
            raise InputError(
                f"objective[{index}]: under [fit] the formula states the loss, and an agent may "
                "add only penalties and constraints"
            )


def _check_study(settings: Settings) -> None:
    study = "[fit]" if settings.fit else "[describe]"
    if not settings.capabilities.formulas:
        raise InputError(f"{study} {_NEEDS_FORMAT_3}")
    if feature := _beyond_one_x(settings):
        raise InputError(f"{study} has no place for {feature}; state the terms with `data`")
    if settings.fit:
        _check_fit(settings.fit, settings)
    elif settings.privacy:
        raise InputError("[describe] gives exact counts and means, which [privacy] forbids")
    elif settings.method != "consensus":
        raise InputError(f"[describe] only adds up; leave out the method {settings.method}")
    elif settings.inference:
        raise InputError("[describe] fits nothing; remove `inference`")


def _check_fit(fit: Fit, settings: Settings) -> None:
    if fit.loss == "cox" and settings.method != "consensus":
        raise InputError(f"[fit]: cox needs the method consensus, not {settings.method}")
    if fit.errors == "classical":
        return
    if settings.privacy:
        obstacle = "need exact sums over the rows, which [privacy] forbids"
    elif fit.loss not in LOSSES_WITH_ERRORS:
        obstacle = f"exist for {', '.join(LOSSES_WITH_ERRORS)}, and not for {fit.loss}"
    elif settings.method != "consensus":
        obstacle = f"need the method consensus, not {settings.method}"
    elif not settings.inference:
        obstacle = "contradict inference = false"
    else:
        return
    raise InputError(f"[fit]: {'cluster' if fit.cluster else 'errors'}: robust errors {obstacle}")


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
