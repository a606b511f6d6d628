"""An audit as a table and a verdict, for a terminal."""

import textwrap
from collections.abc import Iterator, Sequence

from .findings import READERS, UNTRIED, Audit, Finding, Score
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
    "?": "not examined, as no reconstruction is known for this term, method and conduct",
}
_WIDTH = 100


def render(audit: Audit) -> str:
    place = audit.agents.index(audit.victim) + 1
    title = (
        f"{audit.scenario} under {audit.method}, {audit.rounds} rounds: the victim is "
        f"{audit.victim}, in place {place} of {len(audit.agents)}"
    )
    notes = [f"Note: {note}." for note in audit.notes]
    above = [f"Verdict: {_verdict(audit)}", *membership(audit), *not_examined(audit)]
    below = [_legend(audit), _cast(audit), *notes, *_explanations(audit)]
    return "\n\n".join([title, *map(_wrapped, above), _table(audit), *map(_wrapped, below)])


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)


def _verdict(audit: Audit) -> str:
    """Say what the worst observer recovers, whether it counts or not; then what counts."""
    recovered: dict[str, list[Finding]] = {}
    for found in audit.findings:
        if found.is_leak:
            recovered.setdefault(found.observer, []).append(found)
    counted = " or ".join(audit.against) or "an observer short of all other agents"
    if recovered:
        # Of equals the first, which has the fewest members.
        worst = max(recovered.values(), key=lambda leaks: sum(_shares(leaks).values()))
        secrets = ", ".join(f"{name} ({percent(s)})" for name, s in _shares(worst).items())
        observer, members = worst[0].observer, ", ".join(worst[0].members)
        who = (
            f"{observer} ({members})"
            if members and worst[0].members[0] not in observer
            else observer
        )
        opening = f"the worst observer, {who}, recovers {audit.victim}'s {secrets}."
    elif was_attacked(audit):
        opening = f"no observer recovered a secret of {audit.victim}."
    else:
        opening = f"not examined. The audit has no reconstruction of {audit.victim}'s secrets here."
    if audit.leaks:
        first = audit.leaks[0]
        how = "" if first.conduct == "listening" else ", with chosen points"
        example = f"{first.observer}{how}: {first.secret}"
        return f"{opening} {audit.victim} leaks to {counted} ({example})."
    if audit.has_leak:
        return f"{opening} But {audit.victim} leaks more than the promised ε allows."
    if not was_attacked(audit):
        return opening
    counted = f" Nothing that was examined leaks to {counted}." * bool(recovered)
    return f"{opening}{counted} That measures the reconstructions tried, and is no proof."


def was_attacked(audit: Audit) -> bool:
    attempts = (f for f in audit.findings if f.members and f.secret != "verbatim")
    return any(found.status != UNTRIED for found in attempts)


def _shares(leaks: Sequence[Finding]) -> dict[str, float]:
    """The best share of each secret, over the conducts."""
    return {
        found.secret: max(other.score.share for other in leaks if other.secret == found.secret)
        for found in leaks
    }


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"


def membership(audit: Audit) -> Iterator[str]:
    if not (measured := audit.membership):
        return
    promise = "the method promises none"
    if measured.epsilon is not None:
        promise = f"the promise is ε = {measured.epsilon:g}, δ = {measured.delta:g}"
    tests = [
        f"{'Listening' if test.conduct == 'listening' else 'Cheating'}, {', '.join(test.members)} "
        f"claimed the row in {test.true_positives} of {test.runs} runs with it and "
        f"{test.false_positives} of {test.runs} without (ε ≥ {test.epsilon_lower_bound:.2f})."
        for test in measured.tests
    ]
    if any(test.true_positives - test.false_positives == test.runs for test in measured.tests):
        tests.append("With no run told wrong, more runs would show a larger ε.")
    if fields := ", ".join(measured.exposing_fields):
        tests.append(f"By forging {fields}, the first agent sees more than the honest agents' sum.")
    yield (
        f"Membership of a planted row: ε ≥ {measured.epsilon_lower_bound:.2f} with "
        f"{measured.confidence:.0%} confidence; {promise}. {' '.join(tests)}"
    )


def not_examined(audit: Audit) -> Iterator[str]:
    if audit.not_examined:
        yield f"Not examined: {'; '.join(audit.not_examined)}."


def _figures(score: Score) -> str:
    if score.error is None:
        return ""
    return f"{score.error:.0e}" if not 0.01 <= score.error < 10 else f"{score.error:.2f}"


def _cell(found: Finding) -> str:
    word = _WORDS[found.status] + "*" * found.from_totals
    if found.score.error is None:
        return word
    # Shown for a failure too, or a few lucky numbers would read as a small error overall.
    share = percent(found.score.share)
    error = "" if found.secret == "verbatim" else _figures(found.score)
    return f"{word} {share} {error}".rstrip()


def _table(audit: Audit) -> str:
    blind = {f.secret: _figures(f.blind) for f in audit.findings if f.observer not in READERS}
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
    better = [found for found in audit.findings if found.score.share > found.totals_alone.share]
    if counted := [found for found in better if audit.counts(found)]:
        return f"The messages gave more than the totals alone, within luck. {_listed(counted)}."
    who = "No observer that counts" if better else "No observer"
    return f"{who} did better than from the totals alone."


def readers(audit: Audit) -> Iterator[str]:
    for found in audit.findings:
        if found.observer in READERS and found.is_leak:
            yield (
                f"LEAK through the published result. The {found.observer} gets a row of "
                f"{audit.victim}'s from the covariance ({found.how}). So can every party, since "
                "each gets the result. A [policy] refuses such a run."
            )
        elif found.observer in READERS and "refused" in (found.how or ""):
            yield f"The {found.observer} got nothing: {found.how}."


def _explanations(audit: Audit) -> Iterator[str]:
    traffic = audit.network
    leaks = [found for found in audit.leaks if found.observer not in READERS]
    yield from readers(audit)
    read = f"read {traffic.readable:,} of them" if traffic.readable else "could read none of them"
    only = "" if traffic.readable else ", so it has their sizes and timing only"
    yield f"The network saw {traffic.frames:,} frames ({traffic.bytes:,} bytes) and {read}{only}."
    if direct := [found for found in leaks if not found.from_totals]:
        advice = " Use consensus, which masks every share." * (audit.method in RELAYING)
        yield f"LEAK through the messages. {_listed(direct)}.{advice}"
    if through_totals := [found for found in leaks if found.from_totals]:
        cause = ""
        if all(f.conduct == "chosen" and audit.agents[0] in f.members for f in through_totals):
            cause = f" That took a dishonest first agent, {audit.agents[0]}."
        listed = _listed(through_totals)
        yield f"LEAK through the totals alone, which no mask hides. {listed}.{cause}"
    elif not direct and audit.method not in RELAYING and was_attacked(audit):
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
    everybody = [f for f in audit.findings if f.is_leak and f.all_others]
    if everybody and not audit.against:
        yield (
            "No sum hides an agent from all the others together, so what they recover counts as a "
            f'leak only on request: --against "{everybody[0].observer}". {_listed(everybody)}.'
        )
