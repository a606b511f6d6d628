"""Finds a method by name. Each is a module here with a `Lead` and a `Worker`."""

from importlib import import_module
from types import ModuleType

from ..errors import InputError
from ..local.part import Part
from ..settings import Settings
from .base import Journal, Lead, Worker
from .paper.conditions import chooses_steps

# An agent imports only the method that it runs.
_MODULES = {
    "halpern": "paper.halpern",
    "km": "paper.km",
    "ism": "paper.ism",
    "psm": "paper.psm",
    "consensus": "consensus",
    "python": "paper.own_step",
    "noisy": "noisy",
}


def module_name(method: str) -> str:
    if method not in _MODULES:
        raise InputError(f"unknown method {method!r}; use one of {', '.join(_MODULES)}")
    return f"{__package__}.{_MODULES[method]}"


def method_module(name: str) -> ModuleType:
    return import_module(module_name(name))


def _require_method(settings: Settings) -> None:
    """An agent keeps these promises itself, however its settings were made."""
    method = settings.method
    if settings.describe and (settings.privacy or method != "consensus"):
        raise InputError("[describe] gives exact figures: it takes no [privacy], and no method")
    if settings.privacy and method != "noisy":
        raise InputError(
            f"[privacy] needs the method noisy; {method} gives exact answers, which reveal rows"
        )
    if not settings.capabilities.optional_settings and chooses_steps(settings):
        raise InputError(
            'steps = "auto" needs a ring file of format 2; run `proxring deploy` again, or leave '
            "the key out"
        )


def make_lead(settings: Settings, agents: int, journal: Journal) -> Lead:
    if settings.describe:
        from .study.describe import DescribeLead

        lead: Lead = DescribeLead(settings)
    else:
        lead = method_module(settings.method).Lead(settings, agents, journal)
    if not _is_exact_study(settings):
        return lead
    from .study.lead import StudyLead

    return StudyLead(settings, agents, lead)


def make_worker(settings: Settings, part: Part) -> Worker:
    _require_method(settings)
    part.require(settings.method)
    worker: Worker | None = None
    if not settings.describe:
        worker = method_module(settings.method).Worker(settings, part)
    if worker and not (_is_exact_study(settings) and part.reading):
        return worker
    from .study.worker import StudyWorker

    assert part.reading is not None
    return StudyWorker(settings, part, part.reading, worker)


def _is_exact_study(settings: Settings) -> bool:
    """Under [privacy] no test may read the rows, since its outcome would have no noise."""
    return bool(settings.fit or settings.describe) and settings.method != "noisy"
