"""Charts as images inside the page.

Titles and legends are HTML. No user's text reaches Matplotlib, which would read `$` as mathematics
and lack the glyphs of many scripts.
"""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..agents.arrays import Array
from ..plotting import COLOURS, house_style, svg
from .markup import Html, tag

# Matplotlib and CSS share these names.
_DASHES = ("solid", "dashed", "dotted")
MOST_PENS = len(COLOURS) * len(_DASHES)
_BINS = 500
# Matplotlib's ticks overflow near the ends of the range of floats.
FARTHEST = 1e150


@dataclass(frozen=True, eq=False)
class Series:
    pen: int
    x: Array
    # NaN where nothing was measured.
    y: Array


def _pen(number: int) -> tuple[str, str]:
    return COLOURS[number % len(COLOURS)], _DASHES[number // len(COLOURS)]


def swatch(pen: int) -> Html:
    colour, dashes = _pen(pen)
    return tag("i", style=f"border-top: 3px {dashes} {colour}")


def outline(x: Array, y: Array, log_x: bool) -> tuple[Array, Array]:
    """Keep the ends, and the lowest and highest point of each narrow strip, so no spike is lost."""
    if x.size <= 2 * _BINS:
        return x, y
    edges = (np.geomspace if log_x else np.linspace)(1, x.size, _BINS).astype(int)
    kept = {0, x.size - 1}
    for low, high in pairwise(np.unique(edges).tolist()):
        kept |= {low + int(y[low:high].argmin()), low + int(y[low:high].argmax())}
    rows = sorted(kept)
    return x[rows], y[rows]


class Remark(Html):
    """A sentence in the place of a chart that would have no line in it."""


def panels(charts: Sequence[Html]) -> list[Html]:
    """Return the pictures as a grid, and the remarks below it."""
    pictures = [one for one in charts if one and not isinstance(one, Remark)]
    grid = [tag("div", *pictures, class_="charts")] if pictures else []
    return [*grid, *(one for one in charts if isinstance(one, Remark))]


def _remark(title: str, text: str) -> Remark:
    return Remark(tag("p", tag("b", title), ": ", tag("span", text), class_="quiet"))


def chart(
    title: str,
    note: str,
    series: Sequence[Series],
    x_label: str,
    *,
    log_x: bool = False,
    log_y: bool = False,
    marks: Sequence[int] = (),
) -> Html:
    """Return a figure or a Remark, or nothing without a value. `marks` become vertical lines."""
    measured = sum(np.count_nonzero(~np.isnan(line.y)) for line in series)
    if not measured:
        return Html()
    if log_y and sum(np.count_nonzero(line.y == 0) for line in series) == measured:
        return _remark(title, "Zero at every measured round.")
    drawn = [line for line in (_drawable(s, log_x, log_y) for s in series) if line.x.size]
    if beyond := measured - sum(line.x.size for line in drawn):
        note += f" Off the scale, and not drawn: {beyond:,} of {measured:,} values."
    if not drawn:
        return _remark(title, note)
    image = base64.b64encode(_image(drawn, x_label, log_x, log_y, marks)).decode()
    picture = tag("img", alt=f"{title}, by {x_label}", src=f"data:image/svg+xml;base64,{image}")
    return tag("figure", tag("figcaption", title), picture, tag("small", note))


def _drawable(line: Series, log_x: bool, log_y: bool) -> Series:
    shown = (np.abs(line.y) < FARTHEST) & (np.abs(line.x) < FARTHEST)
    if log_y:
        shown &= (line.y > 1 / FARTHEST) | (line.y == 0)
    if log_x:
        shown &= line.x >= 0
    return Series(line.pen, line.x[shown], line.y[shown])


def _log_scale(axes: Axes, values: Array) -> None:
    """A zero, which has no logarithm, gets a tick of its own below the smallest decade."""
    if values.all():
        axes.set_yscale("log")
    elif values.any():
        low = math.floor(math.log10(values[values > 0].min()))
        high = math.floor(math.log10(values.max())) + 1
        stride = math.ceil((high - low) / 6)
        axes.set_yscale("symlog", linthresh=10.0**low, linscale=0.9 * stride)
        axes.set_yticks([0, *(10.0**power for power in range(low, high + 1, stride))])
        axes.set_ylim(-0.15 * 10.0**low, 10.0**high)


def _image(
    series: Sequence[Series], x_label: str, log_x: bool, log_y: bool, marks: Sequence[int]
) -> bytes:
    with house_style():
        figure = Figure(figsize=(4.7, 2.8))
        axes = figure.subplots()
        axes.set_xlabel(x_label)
        if log_y:
            _log_scale(axes, np.concatenate([line.y for line in series]))
        if log_x:
            # Linear up to the first positive value's decade, so that round 0 has a place.
            first = min(line.x[line.x > 0].min(initial=FARTHEST) for line in series)
            decade = 10 ** np.floor(np.log10(max(first, 1e-9)))
            axes.set_xscale("symlog", linthresh=decade, linscale=0.3)
        else:
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=x_label != "seconds"))
        if x_label.startswith("bytes"):
            axes.xaxis.set_major_formatter(EngFormatter(unit="B"))
        for line in series:
            colour, dashes = _pen(line.pen)
            marker = "." if line.x.size <= 30 else ""
            axes.plot(*outline(line.x, line.y, log_x), color=colour, ls=dashes, marker=marker)
        for mark in marks:
            axes.axvline(mark, color="#9a1c12", linewidth=1.3, linestyle="dotted")
        if log_x and (least := min(line.x.min() for line in series)) > 0:
            axes.set_xlim(left=0.8 * least)
        elif axes.get_xlim()[0] < 0 and log_x:
            axes.set_xlim(left=0)
        return svg(figure)
