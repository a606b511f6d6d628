"""The part of a page that shows how each run was set up."""

from collections.abc import Iterator, Sequence
from typing import Any

from .markup import Html, isolated, table, tag
from .runs import Run
from .wording import NOTHING

_LONGEST_VALUE = 120
_MOST_SETTINGS = 300


def settings(runs: Sequence[Run], heading: str) -> list[Html]:
    """Return a table of what the runs have in common, and one of what differs."""
    listed = {
        run: dict(_flat("", run.result.settings | {"chosen steps": run.result.steps or {}}))
        for run in runs
        if run.result.settings
    }
    if not listed:
        return []
    keys = list(dict.fromkeys(key for own in listed.values() for key in own))[:_MOST_SETTINGS]
    varied = [key for key in keys if len({own.get(key) for own in listed.values()}) > 1]
    first = next(iter(listed.values()))
    parts = [tag(heading, "Settings")]
    if varied:
        rows = (
            [isolated(key), *(isolated(own.get(key, NOTHING)) for own in listed.values())]
            for key in varied
        )
        parts.append(table(["Setting", *(run.key for run in listed)], rows))
    common = ([isolated(key), isolated(first[key])] for key in keys if key not in varied)
    return [*parts, table(["Setting", "In all runs" if len(listed) > 1 else "Value"], common)]


def _flat(path: str, value: Any) -> Iterator[tuple[str, str]]:
    """Yield pairs such as ("method.gamma.scale", "0.001")."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = {str(index): entry for index, entry in enumerate(value)}
    if isinstance(value, dict):
        for key, entry in value.items():
            yield from _flat(f"{path}.{key}" if path else key, entry)
    else:
        text = _text(value)
        yield path, text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)
