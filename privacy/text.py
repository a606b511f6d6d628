"""An audit as a table and a verdict, for a terminal."""

import textwrap
from collections.abc import Iterator, Sequence

from .findings import Audit, Finding, Score
from .observers.knowledge import RELAYING

_WORDS = {
    "recovered": "LEAK",
    "partly recovered": "PART",
    "pooled": "pool",
    "guessable": "guess",
    "tried and failed": "fail",
    "no reconstruction known": "?",
}
_LEGEND = {
    "LEAK": "recovered",
    "PART": "partly recovered",
    "pool": "found among other agents' numbers, owner unknown",
    "guess": "found, but so does a blind guess",
    "fail": "tried and failed",
    "?": "no reconstruction is known for this term, method and conduct",
}
_WIDTH = 100


def render(audit: Audit) -> str:
    place = audit.agents.index(audit.victim) + 1
    title = (
        f"{audit.scenario} under {audit.method}, {audit.rounds} rounds: the victim is "
        f"{audit.victim}, in place {place} of {len(audit.agents)}"
    )
    notes = [f"Note: {note}." for note in audit.notes]
    paragraphs = [_legend(audit), _cast(audit), *notes, *_verdict(audit)]
    wrapped = [textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in paragraphs]
    return "\n\n".join([title, _table(audit), *wrapped])


def _figures(score: Score) -> str:
    if score.error is None:
        return ""
    return f"{score.error:.0e}" if not 0.01 <= score.error < 10 else f"{score.error:.2f}"


def _cell(found: Finding) -> str:
    word = _WORDS[found.status] + "*" * found.from_totals
    if found.score.error is None:
        return word
    # Shown for a failure too, or a few lucky numbers would read as a small error overall.
    share = "<1%" if 0 < found.score.share < 0.01 else f"{found.score.share:.0%}"
    error = "" if found.secret == "verbatim" else _figures(found.score)
    return f"{word} {share} {error}".rstrip()


def _table(audit: Audit) -> str:
    blind = {found.secret: _figures(found.blind) for found in audit.findings}
    rows: dict[tuple[str, str], list[str]] = {}
    for found in audit.findings:
        label = found.observer if found.conduct == "listening" else "  with chosen points"
        rows.setdefault((found.observer, found.conduct), [label]).append(_cell(found))
    table = [["observer", *blind], ["blind guess", *blind.values()], *rows.values()]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def _legend(audit: Audit) -> str:
    used = {_WORDS[found.status] for found in audit.findings}
    words = [f"{word} = {meaning}" for word, meaning in _LEGEND.items() if word in used]
    if any(found.from_totals for found in audit.findings):
        words.append("* = from the totals alone")
    return (
        "A cell gives the share of numbers found within 1%, and the median relative error of "
        f"those guessed. {'; '.join(words)}."
    )


def _cast(audit: Audit) -> str:
    """A neighbour that is also the first agent sees far more than other neighbours do."""
    names, place = audit.agents, audit.agents.index(audit.victim)
    return (
        f"The predecessor is {names[place - 1]} and the successor {names[(place + 1) % len(names)]}"
        f". The first agent, which alone gets the totals and issues the requests, is {names[0]}."
    )


def _listed(findings: Sequence[Finding]) -> str:
    secrets: dict[str, dict[str, None]] = {}
    for found in findings:
        secrets.setdefault(found.observer, {})[found.secret] = None
    return "; ".join(f"{observer}: {', '.join(names)}" for observer, names in secrets.items())


def _against_totals(audit: Audit) -> str:
    better = [
        found
        for found in audit.findings
        if not found.all_others and found.score.share > found.totals_alone.share
    ]
    if better:
        return f"The messages gave more than the totals alone, within luck. {_listed(better)}."
    return "No observer short of all other agents did better than from the totals alone."


def _verdict(audit: Audit) -> Iterator[str]:
    traffic, leaks = audit.network, audit.leaks
    read = f"read {traffic.readable:,} of them" if traffic.readable else "could read none of them"
    only = "" if traffic.readable else ", so it has their sizes and timing only"
    yield f"The network saw {traffic.frames:,} frames ({traffic.bytes:,} bytes) and {read}{only}."
    if direct := [found for found in leaks if not found.from_totals]:
        advice = " Use consensus, which masks every share." * (audit.method != "consensus")
        yield f"LEAK through the messages. {_listed(direct)}.{advice}"
    if through_totals := [found for found in leaks if found.from_totals]:
        cause = ""
        if all(found.conduct == "chosen" for found in through_totals):
            cause = f" That took a dishonest first agent, {audit.agents[0]}."
        listed = _listed(through_totals)
        yield f"LEAK through the totals alone, which no mask hides. {listed}.{cause}"
    elif not direct and audit.method not in RELAYING:
        yield _against_totals(audit)
    if any(found.secret == "rows" for found in through_totals):
        yield "The totals give a table's rows whole, though not which of the agents holds each."
    for found in leaks:
        if found.secret == "verbatim":
            yield f"Private numbers reached {found.observer} verbatim, {found.how}."
    if pooled := [f for f in audit.findings if f.status == "pooled" and not f.all_others]:
        yield (
            "The totals show numbers of the victim's among those of other agents, without their "
            "owner, which does not count as a leak. The share found is limited by the number of "
            f"totals that the audit asks for. {_listed(pooled)}."
        )
    if everybody := [found for found in audit.findings if found.is_leak and found.all_others]:
        yield (
            "No sum hides an agent from all the others together, so this does not count as a "
            f"leak either, even where they are just its neighbours. {_listed(everybody)}."
        )
    if leaks:
        yield f"Verdict: {audit.victim} leaks to an observer short of all other agents."
    else:
        yield (
            f"Verdict: no observer short of all other agents recovered a secret of {audit.victim}. "
            "That measures the reconstructions tried, and is no proof."
        )
