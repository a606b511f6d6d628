"""An audit as a page, for a reader who decides whether a site may take part."""

from collections.abc import Iterator, Sequence

from ..privacy import text
from ..privacy.findings import READERS, UNTRIED, Audit, Finding
from .document import document
from .markup import Html, cards, isolated, table, tag
from .ring import OPERATOR, Mark, ring_figure

_VICTIM, _LEAK, _SAFE, _UNKNOWN = "#0072b2", "#c0392b", "#2a8a4a", "#8a9199"
# For each status: its words, and the class that colours them.
_STATUSES = {
    "recovered": ("recovered", "status"),
    "partly recovered": ("partly recovered", "status"),
    "pooled": ("owner unknown", "status limit"),
    "guessable": ("guessable", "status limit"),
    "tried and failed": ("not found", "status solved"),
}
_SECRETS = {
    "subgradient": "the slope of its objective at some point",
    "weights": "the weights in its objective",
    "offsets": "the targets in its objective",
    "rows": "whole rows of its table",
    "gram": "the sums of products of its columns",
    "pattern": "which variables share a row",
    "normals": "the directions of its constraints",
    "limits": "the bounds in its constraints",
    "anchor": "its preferred point",
    "private values": "its own variables in the answer",
    "contribution": "what it adds to a coupling",
    "verbatim": "any of its numbers, as they stand, in a message or a file",
}


def audit_page(audit: Audit) -> str:
    badge = ("leak found", "status") if audit.has_leak else ("no leak found", "status solved")
    if not audit.has_leak and all(found.status == UNTRIED for found in audit.findings):
        badge = ("not examined", "status limit")
    figures = {
        "Site examined": audit.victim,
        "Method": audit.method,
        "Agents": str(len(audit.agents)),
        "Rounds heard": f"{audit.rounds:,}",
    }
    verdict = text.verdict(audit)
    body = [
        tag("p", tag("span", badge[0], class_=badge[1]), " ", verdict[0].upper() + verdict[1:]),
        cards((key, isolated(value)) for key, value in figures.items()),
        tag("h2", "Who is watching"),
        _ring(audit),
        tag("h2", "What was recovered"),
        *_recoveries(audit),
        *_paragraphs(text.explanations(audit)),
        tag("h2", "Every observer and every secret"),
        _grid(audit),
        _key(audit),
        *_section("Can one row be detected?", text.membership(audit)),
        *_section("What this audit does not show", _limits(audit)),
    ]
    return document("audit", f"What {audit.scenario} shows of {audit.victim}", body)


def _paragraphs(lines: Iterator[str]) -> list[Html]:
    return [tag("p", line) for line in lines]


def _section(title: str, lines: Iterator[str]) -> list[Html]:
    paragraphs = _paragraphs(lines)
    return [tag("h2", title), *paragraphs] if paragraphs else []


def _ring(audit: Audit) -> Html:
    names, place = audit.agents, audit.agents.index(audit.victim)
    roles: dict[str, list[str]] = {name: [] for name in names}
    roles[names[place]].append("examined")
    roles[names[0]].append("first agent")
    roles[names[place - 1]].append("predecessor")
    roles[names[(place + 1) % len(names)]].append("successor")
    marks = {
        name: Mark(_VICTIM if name == audit.victim else _colour(audit, name), ", ".join(own))
        for name, own in roles.items()
    }
    note = (
        f"Blue is {audit.victim}. A red party recovers one of its secrets alone, a green one tried "
        "and failed, and a grey one was not examined alone. Groups of parties, the network and "
        "the readers of results are in the tables below."
    )
    operator = Mark(_colour(audit, OPERATOR), "")
    return ring_figure(names, operator=True, marks=marks, operator_mark=operator, note=note)


def _colour(audit: Audit, party: str) -> str:
    alone = [f for f in audit.findings if f.members == (party,) and f.status != UNTRIED]
    return _LEAK if any(f.is_leak for f in alone) else _SAFE if alone else _UNKNOWN


def _who(found: Finding) -> Html:
    cheats = ", cheating" if found.conduct == "chosen" else ""
    members = ", ".join(found.members)
    if not members or members == found.observer:
        return isolated(found.observer + cheats)
    return isolated(f"{found.observer} ({members}){cheats}")


def _recoveries(audit: Audit) -> list[Html]:
    leaks = sorted((f for f in audit.findings if f.is_leak), key=lambda f: not audit.counts(f))
    if not leaks:
        return [tag("p", "Nothing, by any attack that the audit knows.")]
    items: dict[str, list[str]] = {}
    for found in leaks:
        aside = "" if audit.counts(found) else " (does not count)"
        share = "" if found.observer in READERS else f" ({text.percent(found.score.share)})"
        secret = "a whole row of its table" if found.observer in READERS else _SECRETS[found.secret]
        who = Html(tag("strong", _who(found)) + tag("span", aside, class_="quiet"))
        items.setdefault(who, []).append(secret + share)
    lines = (tag("li", Html(who), f": {'; '.join(secrets)}.") for who, secrets in items.items())
    return [tag("ul", *lines)]


def _grid(audit: Audit) -> Html:
    rows: dict[tuple[str, str], list[str]] = {}
    for found in audit.findings:
        rows.setdefault((found.observer, found.conduct), [_who(found)]).append(_cell(found))
    return table(["Observer", *_secrets(audit)], rows.values())


def _secrets(audit: Audit) -> Sequence[str]:
    return [*dict.fromkeys(found.secret for found in audit.findings)]


def _cell(found: Finding) -> Html:
    if found.status == UNTRIED:
        return tag("span", "not examined", class_="quiet")
    words, colour = _STATUSES[found.status]
    share = f" {text.percent(found.score.share)}" if found.is_leak else ""
    return tag("span", words + share, class_=colour, title=found.how or "")


def _key(audit: Audit) -> Html:
    secrets = "; ".join(f"{name}: {_SECRETS[name]}" for name in _secrets(audit))
    shares = "A percentage is the share of the secret that was found within 1%."
    return tag("p", f"The secrets of {audit.victim} are {secrets}. {shares}", class_="quiet")


def _limits(audit: Audit) -> Iterator[str]:
    yield (
        "The audit tries the attacks that it knows. A failure is evidence and no proof; only "
        "[privacy], which adds noise, gives one."
    )
    yield from text.not_examined(audit)
    yield from (f"Note: {note}." for note in audit.notes)
