"""HTML in which every plain string is escaped, so that users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape

from .wording import NOTHING

_VOID = ("img", "meta", "link")


class Html(str):
    """Markup that `tag` made."""


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """A trailing underscore is dropped from an attribute's name, and others become hyphens."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
    )
    if name in _VOID:
        return Html(f"<{name}{listed}>")
    return Html(f"<{name}{listed}>{join(children)}</{name}>")


def join(children: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in children))


def isolated(text: str) -> Html:
    """Keep a right-to-left name from reordering what stands beside it."""
    return tag("bdi", text)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """The first cell of a row is its heading. A wide table scrolls, and the page does not."""
    head = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in header)))
    body = (
        tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in cells))
        for first, *cells in rows
    )
    return tag("div", tag("table", head, tag("tbody", *body)), class_="scroll", tabindex="0")


def cards(pairs: Iterable[tuple[str, str]]) -> Html:
    """A figure that nobody measured gets no card."""
    known = (pair for pair in pairs if pair[1] != NOTHING)
    return tag("dl", *(tag("div", tag("dt", key), tag("dd", value)) for key, value in known))
