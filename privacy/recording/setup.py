"""Makes a scenario ready for an audit, or says why it cannot be audited."""

from dataclasses import dataclass, replace
from pathlib import Path

from ...agents.errors import InputError
from ...agents.local.part import Part
from ...agents.methods.consensus.splitting.ops import Unknowns
from ...agents.runtime.order import ring_order
from ...coordinator.launch.launcher import OPERATOR
from ...coordinator.policy import Site
from ...scenarios import values
from ...scenarios.loading import load_scenario
from ...scenarios.scenario import AgentSpec, Scenario
from ..observers.knowledge import Public, outline

# The rounds that are listened to, unless the run ends sooner. Consensus shows most at its end.
ROUNDS, CONSENSUS_ROUNDS = 300, 1000
# Variables × agents × laps. Each takes about 200 bytes of memory, and 150 on disk.
MOST_VALUES = 10_000_000


@dataclass(frozen=True, eq=False)
class Setup:
    """A scenario made ready for an audit. `parts`, in ring order, is the truth."""

    scenario: Scenario
    public: Public
    parts: tuple[Part, ...]

    @property
    def names(self) -> list[str]:
        return [agent.name for agent in self.public.agents]


def prepare(
    scenario: Scenario | str | Path, victim: str, method: str | None, rounds: int | None
) -> Setup:
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(str(scenario), {})
    scenario = scenario.override(method=method, rounds=rounds).resolved()
    scenario = replace(scenario, agents=tuple(map(_without_budget, scenario.agents)))
    settings = scenario.settings
    if rounds is None and not settings.privacy:
        most = CONSENSUS_ROUNDS if settings.method == "consensus" else ROUNDS
        limit = "max_rounds" if settings.stop.rounds is None else "rounds"
        stop = replace(settings.stop, **{limit: min(settings.stop.last_round, most)})
        scenario = replace(scenario, settings=(settings := replace(settings, stop=stop)))
    specs = ring_order(scenario.agents, settings)
    names = [spec.name for spec in specs]
    values.choice(victim, "victim", names)
    if OPERATOR in names:
        raise InputError(f"an audit calls the operator {OPERATOR!r}; give that agent another name")
    if len(names) < 2:
        raise InputError("an audit needs two agents or more: a ring of one has no neighbour")
    if settings.first_point.ndim > 1:
        raise InputError("an audit takes one start, not several")
    # The private method chooses its own rounds, which are few.
    laps = ROUNDS if settings.privacy else max(settings.stop.last_round, ROUNDS)
    if Unknowns.of(settings).size * len(names) * laps > MOST_VALUES:
        raise InputError(
            f"an audit keeps every message, so variables × agents × rounds (counted as {ROUNDS} or "
            f"more) must be at most {MOST_VALUES:,}; use fewer rounds or a smaller scenario"
        )
    parts = tuple(Site(spec, settings, names).examine() for spec in specs)
    outlines = tuple(outline(name, part, settings) for name, part in zip(names, parts, strict=True))
    return Setup(scenario, Public(settings, outlines, names.index(victim)), parts)


def _without_budget(spec: AgentSpec) -> AgentSpec:
    """An agent with no budget has no ledger, so no run of an audit can charge the user's."""
    return replace(spec, private={key: v for key, v in spec.private.items() if key != "budget"})
