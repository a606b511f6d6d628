"""The observers that an audit tries: single parties, and coalitions of them."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...agents.errors import InputError
from ...coordinator.launch.launcher import OPERATOR
from ...scenarios import values
from .conspiracies import neighbours

NETWORK, FIRST_AGENT, ALL_OTHERS = "network", "first agent", "all other agents"
_WITH_FIRST = "neighbours and first agent"


@dataclass(frozen=True)
class Observer:
    name: str
    # Its agents, by place on the ring.
    places: frozenset[int] = frozenset()
    operator: bool = False

    def members(self, names: Sequence[str]) -> tuple[str, ...]:
        return (*(names[place] for place in sorted(self.places)), *[OPERATOR] * self.operator)


def _by_role(place: int, count: int) -> list[Observer]:
    beside = neighbours(place, count)
    observers = [
        Observer(NETWORK),
        # It copies the very bytes that a direct link carries, so it has the network's view.
        Observer("relay"),
        Observer(OPERATOR, operator=True),
        Observer("predecessor", frozenset({(place - 1) % count})),
        Observer("successor", frozenset({(place + 1) % count})),
        Observer(FIRST_AGENT, frozenset({0})),
        Observer("both neighbours", beside),
        Observer("neighbours and operator", beside, operator=True),
        Observer(_WITH_FIRST, beside | {0}),
        Observer(ALL_OTHERS, frozenset(range(count)) - {place}),
    ]
    return [observer for observer in observers if place not in observer.places]


def observers_of(place: int, count: int, named: Sequence[Observer] = ()) -> list[Observer]:
    """Return the usual observers of the agent at `place`, and those that the user has named."""
    # A first agent that is a neighbour has its row already.
    repeats = (FIRST_AGENT, _WITH_FIRST) if 0 in neighbours(place, count) else ()
    usual = [observer for observer in _by_role(place, count) if observer.name not in repeats]
    return list(dict.fromkeys([*usual, *named]))


def named_observer(text: str, names: Sequence[str], place: int) -> Observer:
    """Find an observer by its role, or by its parties' names with commas between them."""
    roles = {observer.name: observer for observer in _by_role(place, len(names))}
    role = text.replace("-", " ").replace("_", " ")
    if text not in names and role in roles:
        return roles[role]
    parties = [text] if text in names else [party.strip() for party in text.split(",")]
    if names[place] in parties or (role == FIRST_AGENT and place == 0):
        raise InputError(f"the victim, {names[place]}, cannot be its own observer")
    known = [name for name in names if name != names[place]]
    for party in parties:
        values.choice(party, "observer", [*known, *(roles if len(parties) == 1 else [OPERATOR])])
    places = frozenset(names.index(party) for party in parties if party != OPERATOR)
    return Observer(" and ".join(parties), places, OPERATOR in parties)
