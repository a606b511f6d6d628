"""A drawing of the ring: the agents in their order, with the operator in the middle."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..plotting import COLOURS
from .markup import Html, isolated, tag

OPERATOR = "operator"
# In pixels. The width leaves room for a name on either side.
_WIDTH, _HEIGHT, _RADIUS = 560, 340, 120
# More names than this overlap, so they are listed below the drawing.
_MOST_NAMED = 24
_LONGEST_LABEL = 22
_LINE = "#8a9199"


class Mark(NamedTuple):
    """What sets one party apart from the others."""

    colour: str
    text: str


def ring_figure(
    names: Sequence[str],
    *,
    operator: bool,
    marks: Mapping[str, Mark] | None = None,
    operator_mark: Mark | None = None,
    note: str = "",
) -> Html:
    """Draw the first agent at the top, and the others clockwise. `marks` go by name."""
    marks, is_named = marks or {}, len(names) <= _MOST_NAMED
    step = 2 * math.pi / len(names)
    size = min(11.0, 0.3 * step * _RADIUS)
    shapes = [tag("circle", r=str(_RADIUS), fill="none", stroke=_LINE, stroke_width="1.5")]
    if operator:
        mark = operator_mark or Mark("#59636e", "")
        shapes += [
            tag("line", y2=str(-_RADIUS), stroke=_LINE, stroke_dasharray="4 4"),
            tag("rect", x="-9", y="-9", width="18", height="18", rx="3", fill=mark.colour),
            _label(OPERATOR, mark.text, 0, 28, "middle"),
        ]
    for position, name in enumerate(names):
        angle, mark = position * step, marks.get(name, Mark(COLOURS[0], ""))
        x, y = _point(angle, _RADIUS)
        title = tag("title", f"{position + 1}. {name}")
        shapes.append(
            tag("circle", title, cx=f"{x:.1f}", cy=f"{y:.1f}", r=f"{size:.1f}", fill=mark.colour)
        )
        if is_named:
            turn = f"rotate({math.degrees(angle + step / 2):.1f}) translate(0 {-_RADIUS})"
            shapes.append(tag("path", d="M-4-4L4 0L-4 4z", fill=_LINE, transform=turn))
            x, y = _point(angle, _RADIUS + 20)
            anchor = "middle" if abs(x) < 1 else "start" if x > 0 else "end"
            shapes.append(
                _label(name, mark.text, x, y + 4 - 13 * bool(mark.text and y < 0), anchor)
            )
    box = f"{-_WIDTH // 2} {-_HEIGHT // 2} {_WIDTH} {_HEIGHT}"
    parts = [tag("svg", *shapes, viewBox=box, role="img", aria_label="The ring of agents")]
    if not is_named:
        listed = (
            tag("li", isolated(name), f" ({marks[name].text})" if name in marks else "")
            for name in names
        )
        parts.append(tag("ol", *listed))
    return tag("figure", *parts, tag("small", note), class_="ring")


def _point(angle: float, radius: float) -> tuple[float, float]:
    return radius * math.sin(angle), -radius * math.cos(angle)


def _label(name: str, remark: str, x: float, y: float, anchor: str) -> Html:
    short = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
    below = tag("tspan", remark, x=f"{x:.1f}", dy="13", class_="remark") if remark else ""
    return tag("text", short, below, x=f"{x:.1f}", y=f"{y:.1f}", text_anchor=anchor)
