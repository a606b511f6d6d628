"""Finds a method by name. Each is a module here with a `Lead` and a `Worker`."""

from importlib import import_module
from types import ModuleType

from ..errors import InputError
from ..local.part import Part
from ..settings import METHODS, Settings
from .base import Journal, Lead, Worker


def module_name(method: str) -> str:
    return f"{__package__}.{method}" if method == "consensus" else f"{__package__}.paper.{method}"


def method_module(name: str) -> ModuleType:
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; use one of {', '.join(METHODS)}")
    return import_module(module_name(name))


def make_lead(settings: Settings, agents: int, journal: Journal) -> Lead:
    lead: Lead = method_module(settings.method).Lead(settings, agents, journal)
    return lead


def make_worker(settings: Settings, part: Part) -> Worker:
    part.require(settings.method)
    worker: Worker = method_module(settings.method).Worker(settings, part)
    return worker
