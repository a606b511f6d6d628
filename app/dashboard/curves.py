"""The report's curves as plain SVG, for a page that is drawn every second.

Matplotlib takes over a second for them, which a ring on the same machine would feel.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..agents.arrays import Array
from ..plotting import COLOURS
from ..report.charts import FARTHEST, outline, panels
from ..report.convergence import RESIDUALS
from ..report.markup import Html, tag

# In pixels: the picture, and the edges of the plot in it.
_WIDTH, _HEIGHT = 500, 230
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 480, 10, 190


def curves(columns: Mapping[str, Array], method: str, marks: Sequence[int]) -> list[Html]:
    """`columns` are those of the history. `marks` are the rounds that recoveries went back to."""
    rounds = columns["round"]
    figures = [_figure("Objective", rounds, columns["objective"], marks, is_log=False)]
    for name, of_consensus, title, _ in RESIDUALS:
        if of_consensus == (method == "consensus"):
            figures.append(_figure(title, rounds, np.abs(columns[name]), marks, is_log=True))
    return panels(figures)


def _figure(title: str, x: Array, y: Array, marks: Sequence[int], *, is_log: bool) -> Html:
    shown = (np.abs(y) < FARTHEST) & ((y > 0) | (not is_log))
    if np.count_nonzero(shown) < 2:
        return Html()
    across = _ticks(0, x[-1], whole=True)
    x, y = outline(x[shown], np.log10(y[shown]) if is_log else y[shown], log_x=False)
    low, high = (np.floor(y.min()), np.ceil(y.max())) if is_log else (y.min(), y.max())
    upward = _ticks(low, high, whole=is_log)

    def left(values: Array) -> Array:
        return np.asarray(np.interp(values, across[[0, -1]], [_LEFT, _RIGHT])).round(1)

    def top(values: Array) -> Array:
        return np.asarray(np.interp(values, upward[[0, -1]], [_BOTTOM, _TOP])).round(1)

    shapes = [_text("round", (_LEFT + _RIGHT) / 2, _HEIGHT - 4, "middle")]
    for tick, at in zip(across, left(across), strict=True):
        shapes.append(_line(f"M{at} {_TOP}V{_BOTTOM}", "#e6e9ec"))
        shapes.append(_text(f"{tick:,.0f}", at, _BOTTOM + 17, "middle"))
    for tick, at in zip(upward, top(upward), strict=True):
        shapes.append(_line(f"M{_LEFT} {at}H{_RIGHT}", "#e6e9ec"))
        label = f"1e{tick:.0f}" if is_log else f"{tick + 0.0:.7g}"
        shapes.append(_text(label, _LEFT - 6, at + 4, "end"))
    for at in left(np.array(marks, float)):
        shapes.append(_line(f"M{at} {_TOP}V{_BOTTOM}", "#9a1c12", stroke_dasharray="2 3"))
    path = "L".join(f"{a} {b}" for a, b in zip(left(x), top(y), strict=True))
    shapes.append(_line(f"M{path}", COLOURS[0], stroke_width="2"))
    box = f"0 0 {_WIDTH} {_HEIGHT}"
    picture = tag("svg", *shapes, viewBox=box, role="img", aria_label=f"{title}, by round")
    return tag("figure", tag("figcaption", title), picture)


def _ticks(low: float, high: float, *, whole: bool) -> Array:
    locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole)
    return np.asarray(locator.tick_values(low, max(high, low + 1) if whole else high), float)


def _line(path: str, colour: str, **attributes: str) -> Html:
    return tag("path", d=path, fill="none", stroke=colour, **attributes)


def _text(text: str, x: float, y: float, anchor: str) -> Html:
    return tag("text", text, x=str(x), y=str(y), text_anchor=anchor)
