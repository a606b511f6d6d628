"""The observers that an audit tries: single parties, and coalitions of them."""

from dataclasses import dataclass

from .conspiracies import neighbours

NETWORK = "network"


@dataclass(frozen=True)
class Observer:
    name: str
    places: frozenset[int] = frozenset()
    operator: bool = False


def observers_of(place: int, count: int) -> list[Observer]:
    beside = neighbours(place, count)
    observers = [
        Observer(NETWORK),
        Observer("operator", operator=True),
        Observer("predecessor", frozenset({(place - 1) % count})),
        Observer("successor", frozenset({(place + 1) % count})),
        Observer("both neighbours", beside),
        Observer("neighbours and operator", beside, operator=True),
    ]
    if place > 0 and 0 not in beside:
        observers.insert(4, Observer("first agent", frozenset({0})))
        observers.append(Observer("neighbours and first agent", beside | {0}))
    return [*observers, Observer("all other agents", frozenset(range(count)) - {place})]
