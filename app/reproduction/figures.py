"""Pictures of F_n, D_n and the objective error."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..agents.arrays import Array
from ..plotting import COLOURS, house_style, png
from .experiment import Experiment
from .published import NAMES, STEP_POWERS
from .runs import Curve, Variant

_COLOURS = dict(zip((*NAMES, "consensus"), COLOURS, strict=False))
# ISM runs almost on top of KM, so it is drawn thinner and over it.
_WIDTHS = {"km": 3.2, "ism": 1.2}
_ERROR = "$|F_n - F^*|\\ /\\ F^*$"


def case_figure(experiment: Experiment, consistent: bool) -> bytes:
    """Return a PNG of F_n, the objective error and D_n for every method in fixed order."""
    reference = experiment.references[consistent]
    with house_style():
        figure = Figure(figsize=(11.5, 4.1))
        objective, error, residual = figure.subplots(1, 3)
        variants = [Variant(consistent, *choice) for choice in product(NAMES, STEP_POWERS)]
        drawn = [(v.label, v.method, v.steps, experiment.curves[v]) for v in variants]
        for label, method, steps, curve in [
            *drawn,
            ("consensus", "consensus", "", reference.curve),
        ]:
            errors = np.abs(experiment.objective_error(consistent, curve.objective))
            _draw(objective, curve, curve.objective, method, label, dashed=steps == "i")
            _draw(error, curve, errors, method, label, dashed=steps == "i")
            _draw(residual, curve, curve.residual, method, label, dashed=steps == "i")
        objective.axhline(reference.optimum, color="#777777", lw=0.8, ls=":", label="$F^*$")
        # The first rounds lie far outside the ball, and would flatten all the rest.
        later = np.concatenate([c.objective[c.rounds.size // 50 + 1 :] for *_, c in drawn])
        low, high = min(later.min(), reference.optimum), max(later.max(), reference.optimum)
        objective.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
        objective.set(title="$F_n$", xlabel="round $n$")
        error.set(title=_ERROR, xlabel="round $n$", yscale="log")
        residual.set(title="$D_n$", xlabel="round $n$", yscale="log")
        residual.set_xscale("symlog", linthresh=1, linscale=0.3)
        residual.set_xlim(left=0)
        # Below this, D_n is rounding.
        residual.set_ylim(bottom=max(residual.get_ylim()[0], 1e-9), top=1e3)
        figure.legend(*objective.get_legend_handles_labels(), loc="outside lower center", ncols=5)
        case = "meet" if consistent else "do not meet"
        figure.suptitle(f"The half-spaces {case}: {_sample(experiment)}")
        return png(figure)


def error_figure(experiment: Experiment) -> bytes:
    """Return a PNG of the five methods' objective error in the consistent case."""
    curves = {method: experiment.curves[Variant(True, method, "ii")] for method in NAMES}
    curves["consensus"] = experiment.references[True].curve
    with house_style():
        figure = Figure(figsize=(6.4, 3.6))
        axes = figure.subplots()
        for method, curve in curves.items():
            errors = np.abs(experiment.objective_error(True, curve.objective))
            _draw(axes, curve, errors, method, method)
        axes.set(xlabel="round", ylabel=f"objective error, {_ERROR}", yscale="log")
        axes.set_title(f"The paper's problem, step sizes (ii), {_sample(experiment)}")
        axes.set_xlim(left=0)
        figure.legend(loc="outside lower center", ncols=len(curves))
        return png(figure)


def _sample(experiment: Experiment) -> str:
    plan = experiment.plan
    return f"seed {plan.seed}, {plan.starts} start{'s' * (plan.starts > 1)}"


def _draw(
    axes: Axes, curve: Curve, values: Array, method: str, label: str, dashed: bool = False
) -> None:
    shown = values > 0
    axes.plot(
        curve.rounds[shown],
        values[shown],
        label=label,
        color=_COLOURS[method],
        linewidth=(width := _WIDTHS.get(method, 1.6)),
        linestyle=(0, (6 / width, 3 / width)) if dashed else "solid",
        marker="." if method == "consensus" else "",
    )
