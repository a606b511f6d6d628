"""What surrounds every page: a report, an audit and the live page."""

from base64 import b64encode
from collections.abc import Iterable
from hashlib import sha256

from .markup import Html, isolated, join, tag
from .style import CSS

# A page begins with this, by which a later report knows that it may replace the file.
OPENING = (
    '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
    '<meta name="generator" content="proxring report">'
)


def document(kind: str, title: str, body: Iterable[Html], script: str = "") -> str:
    """Return a page that loads nothing from outside, and runs no script but the one given."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    if script:
        digest = b64encode(sha256(script.encode()).digest()).decode()
        policy += f"; connect-src 'self'; script-src 'sha256-{digest}'"
    head = join(
        [
            tag("meta", http_equiv="Content-Security-Policy", content=policy),
            tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            tag("title", f"{title} · proxring"),
            tag("style", Html(CSS)),
        ]
    )
    top = tag("div", f"proxring {kind}", class_="quiet"), tag("h1", isolated(title))
    main, code = tag("main", *top, *body), tag("script", Html(script)) if script else ""
    return f"{OPENING}{head}</head>{tag('body', main, code)}</html>\n"
