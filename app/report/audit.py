"""An audit as a page, for a reader who decides whether a site may take part."""

from collections.abc import Iterator, Sequence
from typing import get_args

from ..privacy import text
from ..privacy.findings import READERS, UNTRIED, Audit, Finding, Status
from .document import document
from .markup import Html, cards, isolated, join, table, tag
from .ring import OPERATOR, Mark, ring_figure

_VICTIM, _LEAK, _SAFE, _UNKNOWN = "#0072b2", "#c0392b", "#2a8a4a", "#8a9199"
# For each status: its words, and the class that colours them.
_STATUSES = {
    "recovered": ("found", "status"),
    "partly recovered": ("found", "status"),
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
    figures = {
        "Site examined": audit.victim,
        "Method": audit.method,
        "Agents": str(len(audit.agents)),
        "Rounds heard": f"{audit.rounds:,}",
    }
    body = [
        *_verdict(audit),
        cards((key, isolated(value)) for key, value in figures.items()),
        tag("h2", "Who is watching"),
        _ring(audit),
        _outsiders(audit),
        *_section("What it means", _meaning(audit)),
        tag("h2", "Every observer and every secret"),
        _grid(audit),
        _key(audit),
        *_section("Can one row be detected?", text.membership(audit)),
        *_section("What this audit does not show", _limits(audit)),
    ]
    return document("audit", f"What {audit.scenario} shows of {audit.victim}", body)


def _section(title: str, lines: Iterator[str]) -> list[Html]:
    paragraphs = [tag("p", line) for line in lines]
    return [tag("h2", title), *paragraphs] if paragraphs else []


def _badge(words: str, colour: str) -> Html:
    return tag("span", words, class_=colour)


def _verdict(audit: Audit) -> list[Html]:
    victim = isolated(audit.victim)
    if not audit.has_leak and not text.was_attacked(audit):
        cause = " The audit knows no attack on the secrets of "
        return [tag("p", _badge("not examined", "status limit"), cause, victim, " here.")]
    if not audit.has_leak:
        cause = " No attack that was tried gave an observer that counts a secret of "
        return [tag("p", _badge("no leak found", "status solved"), cause, victim, ".")]
    items: dict[str, list[str]] = {}
    for found in audit.leaks:
        secret = f"{_SECRETS[found.secret]} ({text.percent(found.score.share)})"
        if found.observer in READERS:
            secret = "a row of its table"
        items.setdefault(_who(found), []).append(secret)
    lines = [
        tag("li", tag("strong", isolated(who)), f" gets {'; '.join(secrets)}.")
        for who, secrets in items.items()
    ]
    if audit.membership and audit.membership.breaks_promise:
        lines.append(tag("li", "A row is less hidden than [privacy] promises."))
    return [
        tag("p", _badge("leak found", "status"), " What leaks from ", victim, ":"),
        tag("ul", *lines),
    ]


def _who(found: Finding) -> str:
    members = ", ".join(found.members)
    named = f" ({members})" if members and members != found.observer else ""
    return f"{found.observer}{named}{', by cheating,' * (found.conduct == 'chosen')}"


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
        f"Blue is {audit.victim}. A red party recovers one of its secrets without help, a green "
        "one tried and failed, and a grey one was not examined alone."
    )
    operator = Mark(_colour(audit, OPERATOR), "")
    return ring_figure(names, operator=True, marks=marks, operator_mark=operator, note=note)


def _colour(audit: Audit, party: str) -> str:
    alone = [f for f in audit.findings if f.members == (party,) and f.status != UNTRIED]
    return _LEAK if any(f.is_leak for f in alone) else _SAFE if alone else _UNKNOWN


def _outsiders(audit: Audit) -> Html:
    """Each observer that is no party, with the best that it did."""
    best: dict[str, Finding] = {}
    ranks = get_args(Status)
    for found in (found for found in audit.findings if not found.members):
        known = best.setdefault(found.observer, found)
        best[found.observer] = max(known, found, key=lambda one: ranks.index(one.status))
    return cards((f"Outside the ring: {name}", _cell(found)) for name, found in best.items())


def _meaning(audit: Audit) -> Iterator[str]:
    yield from text.readers(audit)
    parties = [found for found in audit.leaks if found.observer not in READERS]
    if any(not found.from_totals for found in parties):
        yield f"The messages of {audit.method} show what is listed above. Only sums have masks."
    if any(found.from_totals for found in parties):
        yield (
            "The totals over all agents were enough for a leak, and no mask hides a total. Put "
            "the most trusted party first, or use [privacy]."
        )
    if any(found.is_leak and not audit.counts(found) for found in audit.findings):
        yield (
            f"Only {' and '.join(audit.against)} was asked about, so other finds do not count."
            if audit.against
            else "All other agents together can subtract their shares from any total. The table "
            "shows what they recover, and that does not count as a leak."
        )


def _grid(audit: Audit) -> Html:
    rows: dict[tuple[str, str], list[str]] = {}
    for found in audit.findings:
        label = isolated(found.observer + ", cheating" * (found.conduct == "chosen"))
        rows.setdefault((found.observer, found.conduct), [label]).append(_cell(found))
    # Shown whole: the rows that matter most may be the last.
    whole = tag("style", Html(".scroll { max-height: none; }"))
    return join([whole, table(["Observer", *_secrets(audit)], rows.values())])


def _secrets(audit: Audit) -> Sequence[str]:
    return [*dict.fromkeys(found.secret for found in audit.findings)]


def _cell(found: Finding) -> Html:
    if found.status == UNTRIED:
        return tag("span", "not examined", class_="quiet")
    words, colour = _STATUSES[found.status]
    share = f" {text.percent(found.score.share)}" if found.is_leak else ""
    if found.is_leak and found.observer in READERS:
        share = " a row"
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
