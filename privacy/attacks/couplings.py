"""What the totals and prices of couplings show of an agent's own variables."""

import numpy as np

from ...agents.arrays import Array
from ..observers import splitting
from ..observers.knowledge import Public
from ..observers.view import View
from .reconstruction import Reconstruction, once_a_view

_REST = "the total less the observer's own contributions"


@once_a_view
def _by_entry(view: View) -> Array | None:
    """Share what is left of each entry equally among those who contribute to it."""
    if not (found := splitting.last_contributions(view)):
        return None
    total, among = found
    agents = [view.public.agents[place] for place in among]
    entries = np.concatenate([agent.entries for agent in agents]).astype(np.intp)
    return np.asarray(total / np.bincount(entries, minlength=total.size))


def _contribution(view: View) -> Array | None:
    guess = _by_entry(view)
    return None if guess is None else guess[list(view.public.victim.entries)]


def _through_links(public: Public, by_entry: Array) -> Array:
    """Return ± an entry's number for each variable that alone makes up that entry, else NaN."""
    by_variable = np.full(public.settings.size + public.victim.private, np.nan)
    for entry, variable, sign in public.victim.links:
        by_variable[variable] = sign * by_entry[entry]
    return by_variable


def _private_values(view: View) -> Array | None:
    if (guess := _by_entry(view)) is None:
        return None
    return _through_links(view.public, guess)[list(view.public.victim.named)]


def _marginal_costs(view: View) -> Array | None:
    """Where no limit binds, the slope of an agent's cost is the price."""
    return None if view.prices is None else _through_links(view.public, -view.prices)


def _linear_costs(view: View) -> Array | None:
    if (slopes := _marginal_costs(view)) is None:
        return None
    shapes = [shape for shape in view.public.victim.objective if shape.weights]
    return np.concatenate([slopes[shape.on] for shape in shapes])


def _has_links(view: View) -> bool:
    return bool(view.public.victim.links)


def _is_linear(view: View) -> bool:
    shapes = view.public.victim.objective
    return _has_links(view) and all(s.kind == "linear" and not s.has_matrix for s in shapes)


def _subgradient(view: View) -> Array | None:
    guess, slopes = _by_entry(view), _marginal_costs(view)
    if guess is None or slopes is None or view.x is None:
        return None
    point = np.nan_to_num(_through_links(view.public, guess))
    point[: view.x.size] = view.x
    return np.array([point, slopes])


RECONSTRUCTIONS = (
    Reconstruction("contribution", _REST, _contribution),
    Reconstruction("private values", _REST, _private_values, _has_links),
    Reconstruction("subgradient", "the price as a marginal cost", _subgradient, _has_links),
    Reconstruction("weights", "the price as a marginal cost", _linear_costs, _is_linear),
)
