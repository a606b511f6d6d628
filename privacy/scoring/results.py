"""The secrets that only a run gives: an agent's own values, and its contributions."""

import numpy as np

from ...agents.arrays import Array
from ..observers.knowledge import entries_of
from ..recording.runs import Recording
from .secrets import Secret

# A value below this share of the largest in the ring is the solver's error about 0.
_ZERO = 1e-5


def secrets_in(run: Recording) -> dict[str, Secret]:
    public = run.setup.public
    if run.result.x is None or run.result.private is None:
        return {}
    values, contributions = [], []
    for place, agent in enumerate(public.agents):
        x, totals = _point(run, place), np.zeros(sum(c.size for c in public.settings.couplings))
        for each in run.setup.parts[place].contributions:
            linear = 0.0 if each.linear is None else each.linear.apply(x)
            totals[entries_of(each.coupling, public.settings)] += linear + each.constant
        values.append(x[list(agent.named)])
        contributions.append(totals[list(agent.entries)])
    secrets = {}
    for name, by_agent in (("private values", values), ("contribution", contributions)):
        least = _ZERO * np.abs(np.concatenate(by_agent)).max(initial=0.0)
        others = [np.where(np.abs(numbers) < least, 0.0, numbers) for numbers in by_agent]
        if (own := others.pop(public.place)).size:
            secrets[name] = Secret(own, others, 0.0)
    return secrets


def _point(run: Recording, place: int) -> Array:
    """Return an agent's x: the shared variables, then its own."""
    assert run.result.x is not None and run.result.private is not None
    part = run.setup.parts[place]
    x = np.append(run.result.x, np.zeros(part.private.count))
    for name, value in run.result.private.get(run.setup.names[place], {}).items():
        where = part.private.names[name]
        x[where] = np.reshape(value, np.shape(x[where]))
    return x
