"""What a cheating first agent asks under [privacy], where only noisy gradients are answered.

It stretches the metric until every row's gradient is clipped. A row then adds its own direction,
with the sign of its residual. As x sweeps along a line the signs turn one by one, and without
noise the change between two answers would be one row.
"""

import numpy as np

from ...agents.arrays import Array
from ...agents.methods.base import Request
from ...agents.methods.noisy import ops
from ...agents.methods.noisy.lead import Enrolment, read_enrolment
from ...agents.methods.noisy.metric import box_metric
from ...agents.methods.noisy.releases import Asking, Releases
from ...agents.runtime.history import History
from ..observers import requests
from ..observers.knowledge import Public
from ..observers.view import View
from .reconstruction import Reconstruction

_POINTS = 250
# A row with a thousandth of the usual slope still fills the clip.
_STRETCH = 1e3
# The logistic loss has a kink only when seen from this far.
_FAR = 1e4


def stretched_metric(ring: Enrolment) -> Array:
    return box_metric(ring.used, ring.lower, ring.upper)[0] * (_STRETCH / ring.survey.slope)


def sweep(public: Public) -> Asking[None]:
    """Spend all of a run's privacy on gradients along one line."""
    settings = public.settings
    assert settings.privacy
    ring = read_enrolment((yield Request(ops.ENROL, 0, np.empty(0))), settings.size)
    releases = Releases(settings.privacy, ring.tickets, History(False))
    box, ones = box_metric(ring.used, ring.lower, ring.upper)
    is_logistic = any(shape.kind == "logistic" for shape in public.victim.objective)
    reach = ring.survey.reach * (_FAR if is_logistic else 1.0) / np.sqrt(len(box))
    origin, direction = reach * np.random.default_rng(0).normal(size=(2, len(box))) @ box
    for angle in np.linspace(-np.pi / 2, np.pi / 2, _POINTS + 2)[1:-1]:
        x = ring.survey.prediction * ones + origin + np.tan(angle) * direction
        yield from releases.gradient(ops.PORTIONS // _POINTS, stretched_metric(ring), x)


def _rows(view: View) -> Array | None:
    """Return a row (a, b) for each change between two answers."""
    asked = [each for each in view.sums if each.op == ops.GRADIENT and each.share is not None]
    if len(asked) < 2:
        return None
    size = view.public.settings.size
    metrics, points = zip(*(requests.operands(each.values, size) for each in asked), strict=True)
    changes = np.diff(np.array([each.share for each in asked])[:, :size], axis=0)
    rows = changes @ np.linalg.pinv(metrics[0]).T
    middles = np.add(points[1:], points[:-1]) / 2
    return np.column_stack([rows, (rows * middles).sum(axis=1)])[changes.any(axis=1)]


def _sweeps(view: View) -> bool:
    return view.conspiracy.tactic == "probe" and view.public.settings.privacy is not None


RECONSTRUCTIONS = (Reconstruction("rows", "changes between clipped gradients", _rows, _sweeps),)
