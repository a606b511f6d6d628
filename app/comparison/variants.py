"""From `--method` and `--vary` to the runs of a comparison."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from itertools import product
from pathlib import Path
from typing import Any

from ..agents.errors import InputError
from ..agents.methods.paper.conditions import PAPER_METHODS, step_sizes
from ..agents.settings import Stop
from ..coordinator.launch.network import parse_network
from ..coordinator.launch.options import Launch
from ..coordinator.records.workspace import can_resume
from ..scenarios.examples.registry import EXAMPLES
from ..scenarios.loading import assemble, load_scenario
from ..scenarios.messages import shown, unknown
from ..scenarios.public import parse_settings, settings_tree
from ..scenarios.scenario import Scenario

MOST_RUNS = 200
_SCHEDULES = tuple(
    f"method.{name}{part}" for name in ("gamma", "alpha") for part in ("", ".scale", ".power")
)
# In the order in which they are applied: a schedule's defaults depend on `steps`.
_PATHS = (
    *(f"method.{key}" for key in ("steps", "order", "seed", "pattern")),
    *_SCHEDULES,
    *(f"stop.{rule.name}" for rule in fields(Stop)),
    *(f"privacy.{key}" for key in ("epsilon", "delta", "honest")),
    *("network.delay", "network.bandwidth"),
)
# The methods that a setting acts on, where that is not all of them.
_USERS = {
    "method.steps": PAPER_METHODS,
    "method.pattern": ("python",),
    **dict.fromkeys(_SCHEDULES, (*PAPER_METHODS, "python")),
}
_EXAMPLE = "example."


@dataclass(frozen=True)
class Axis:
    # As the user wrote it, and in full.
    key: str
    path: str
    values: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Variant:
    label: str
    # The parameters of a generated example. Variants with the same ones solve the same problem.
    problem: tuple[tuple[str, str], ...]
    scenario: Scenario
    launch: Launch


class Sweep:
    """`options` are Scenario.override's, and `launch.out` holds the runs' folders."""

    def __init__(
        self, source: str, parameters: Mapping[str, str], options: Mapping[str, Any], launch: Launch
    ) -> None:
        self._source, self._parameters = source, parameters
        self._options, self._launch = options, launch
        self._loaded: dict[tuple[tuple[str, str], ...], Scenario] = {}

    def variants(self, methods: Sequence[str], varied: Sequence[str]) -> list[Variant]:
        """Return every combination. A method runs once for all values of a setting it lacks."""
        axes = [self._axis(text) for text in varied]
        if len({axis.path for axis in axes}) < len(axes):
            raise InputError("--vary: a key is given twice; list all of its values in one place")
        names: list[str | None] = [name.strip() for text in methods for name in text.split(",")]
        names = list(dict.fromkeys(names)) or [None]
        if (total := len(names) * math.prod(len(axis.values) for axis in axes)) > MOST_RUNS:
            raise InputError(f"a comparison has at most {MOST_RUNS} runs, not {total:,}")
        found: dict[str, Variant] = {}
        used: set[Axis] = set()
        for name, *values in product(names, *(axis.values for axis in axes)):
            choice = {axis: str(value) for axis, value in zip(axes, values, strict=True)}
            method = self._variant(name, choice).scenario.settings.method
            choice = {a: v for a, v in choice.items() if method in _USERS.get(a.path, (method,))}
            variant = self._variant(method if name else None, choice)
            found.setdefault(variant.label, variant)
            used |= choice.keys()
        for axis in axes:
            if axis not in used:
                raise InputError(
                    f"--vary {axis.key}: none of these methods has that setting; "
                    f"add --method {_USERS[axis.path][0]}"
                )
        return list(found.values())

    def _axis(self, text: str) -> Axis:
        key, equals, listed = (part.strip() for part in text.partition("="))
        values = tuple(dict.fromkeys(value.strip() for value in listed.split(",")))
        if not equals or not all(values):
            raise InputError(
                f"--vary {shown(text)}: write KEY=VALUE,VALUE, such as gamma.scale=1e-3,1e-2"
            )
        paths = {path.partition(".")[2]: path for path in _PATHS}
        if example := EXAMPLES.get(self._source):
            paths |= {name: _EXAMPLE + name for name in example.parameters}
        if key not in paths and key not in _PATHS:
            raise InputError(f"--vary: {unknown('key', key, paths)}")
        return Axis(key, paths.get(key, key), values)

    def _variant(self, method: str | None, choice: Mapping[Axis, str]) -> Variant:
        chosen = {axis.path: value for axis, value in choice.items()}
        own = {k.removeprefix(_EXAMPLE): v for k, v in chosen.items() if k.startswith(_EXAMPLE)}
        problem = tuple({**self._parameters, **own}.items())
        if problem not in self._loaded:
            self._loaded[problem] = load_scenario(self._source, dict(problem))
        scenario = self._loaded[problem].override(method=method, **self._options)
        network = self._launch.network
        for path in filter(chosen.__contains__, _PATHS):
            if path == "network.delay":
                network = replace(network, delay=parse_network(chosen[path], None, ()).delay)
            elif path == "network.bandwidth":
                rate = parse_network(None, chosen[path], ()).bandwidth
                network = replace(network, bandwidth=rate)
            else:
                scenario = _with_setting(scenario, path, _typed(chosen[path]))
        scenario = scenario.resolved()
        words = [scenario.settings.method, *(f"{a.key}={v}" for a, v in choice.items())]
        folder = (self._launch.out or Path()) / re.sub(r"[^\w.=+-]", "-", "_".join(words))
        # A comparison that was broken off has runs that never began.
        resume = self._launch.resume and can_resume(folder)
        launch = replace(self._launch, out=folder, resume=resume, network=network)
        return Variant(" ".join(words), problem, scenario, launch)


def _typed(text: str) -> object:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def _with_setting(scenario: Scenario, path: str, value: object) -> Scenario:
    """Change one public key, with the checks that a scenario file gets."""
    settings = scenario.settings
    table, key, *part = path.split(".")
    tree = settings_tree(replace(settings, start=None))
    if table not in tree:
        raise InputError(f"--vary {key}: the scenario has no [{table}]")
    if part:
        gamma, alpha = step_sizes(settings)
        value = {**asdict(gamma if key == "gamma" else alpha), part[0]: value}
    if key == "max_rounds":
        tree[table].pop("rounds", None)
    tree[table][key] = value
    changed = parse_settings(tree, "--vary", Path(), [agent.name for agent in scenario.agents])
    return assemble(replace(changed, start=settings.start), scenario.agents, "--vary")
