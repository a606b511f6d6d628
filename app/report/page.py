"""The page: status, answer, convergence, time, traffic and settings."""

from collections.abc import Sequence

from ..coordinator.records.result import Result
from .answer import answer, answer_title, preface, prices
from .convergence import convergence
from .document import document
from .markup import Html, cards, isolated, table, tag
from .milestones import GAPS, gap_note, gap_text, milestone_cells
from .runs import Run, common_optimum
from .settings import settings
from .wording import NOTHING, count, data_size, duration, fit_figures, number


def page(runs: Sequence[Run]) -> str:
    if len(runs) == 1:
        return document("report", runs[0].result.name, sections_of(runs[0]))
    return document("report", f"{len(runs)} runs compared", _comparison(runs))


def sections_of(run: Run) -> list[Html]:
    result = run.result
    parts = [
        tag("p", status_badge(result.status), " ", isolated(result.message)),
        *(tag("p", isolated(text), class_="warning") for text in result.warnings),
        *preface(result),
        cards(_outcome(result).items()),
        tag("h2", answer_title([run])),
        *answer([run]),
        *prices([run], "h2"),
        *([] if result.summary else [tag("h2", "Convergence"), *convergence([run])]),
        tag("h2", "Time and traffic"),
        cards(_costs(result).items()),
        _traffic_note([run]),
        tag("h2", "Recoveries"),
        tag("p", _recoveries(result)),
        *settings([run], "h2"),
        tag("h2", "Agents"),
    ]
    names = [piece for name in result.agents for piece in (", ", isolated(name))]
    return [*parts, tag("p", *names[1:])]


def _comparison(runs: Sequence[Run]) -> list[Html]:
    problems: dict[object, list[Run]] = {}
    for run in runs:
        result = run.result
        problems.setdefault((result.name, result.variables, result.agents, run.optimum), []).append(
            run
        )
    parts = []
    for group in problems.values():
        parts.append(tag("h2", isolated(group[0].result.name)))
        rows = [
            {"Status": status_badge(run.result.status), **_outcome(run.result)} for run in group
        ]
        parts.append(_by_run(group, rows))
        for run in group:
            if run.result.exit_code:
                message = isolated(run.result.message)
                parts.append(
                    tag(
                        "p",
                        isolated(run.label),
                        ": ",
                        status_badge(run.result.status),
                        " ",
                        message,
                    )
                )
            for text in run.result.warnings:
                parts.append(tag("p", isolated(run.label), ": ", isolated(text), class_="warning"))
        parts += [*_caveat(group), *_milestones(group)]
        if drawn := [run for run in group if run.pen is not None]:
            parts += [tag("h3", "Convergence"), *convergence(drawn)]
            parts += [tag("h3", answer_title(drawn)), *answer(drawn), *prices(drawn, "h3")]
        if len(drawn) < len(group):
            text = "Only the runs with a line beside their name are drawn: those that came closest."
            parts.append(tag("p", text, class_="quiet"))
        parts += settings(group, "h3")
    parts.append(tag("h2", "Time, traffic and recoveries"))
    parts.append(_by_run(runs, [_costs(r.result) | _recovery_count(r.result) for r in runs]))
    for run in runs:
        if run.result.recoveries:
            parts.append(tag("p", isolated(run.label), f": {_recoveries(run.result)}"))
    return [*parts, _traffic_note(runs)]


def _caveat(group: Sequence[Run]) -> list[Html]:
    if len(group) == 1 or group[0].optimum is not None:
        return []
    if any(run.result.status == "solved" for run in group) and common_optimum(group) is None:
        return [tag("p", "The solved runs disagree: their data or their tolerances differ.")]
    text = (
        "These runs have the same name, variables and agents. A record holds no private data, so "
        "it cannot show that the data were the same too."
    )
    return [tag("p", text, class_="quiet")]


def _milestones(group: Sequence[Run]) -> list[Html]:
    optimum = common_optimum(group)
    if optimum is None:
        return []
    parts = [tag("h3", "The cost of a gap"), tag("p", gap_note(optimum), class_="quiet")]
    for gap in GAPS:
        rows = [milestone_cells(run.result, optimum, gap) for run in group]
        if any(row["rounds"] != NOTHING for row in rows):
            titled = [{key.capitalize(): text for key, text in row.items()} for row in rows]
            parts.append(_by_run(group, titled, f"To a gap of {gap_text(gap)}"))
        else:
            parts.append(tag("p", f"No run reached a gap of {gap_text(gap)}."))
    return parts


def _by_run(runs: Sequence[Run], rows: Sequence[dict[str, str]], corner: str = "Run") -> Html:
    """A column that is empty for every run is left out."""
    keys = [key for key in rows[0] if any(row[key] != NOTHING for row in rows)]
    cells = ([run.key, *(row[key] for key in keys)] for run, row in zip(runs, rows, strict=True))
    return table([corner, *keys], cells)


def status_badge(status: str) -> Html:
    return tag("span", status, class_=f"status {status}")


def _outcome(result: Result) -> dict[str, str]:
    return {
        "Method": result.method,
        "Objective": number(result.objective, 10),
        "Violation": number(result.violation, 2),
        "Rounds": NOTHING if result.summary else f"{result.rounds:,}",
        "Variables": NOTHING if result.summary else f"{len(result.variables):,}",
        "Agents": f"{len(result.agents):,}",
        "Rows": count(result.rows),
        **fit_figures(result),
        "Privacy ε": number(result.epsilon, 6),
        "Privacy δ": number(result.delta, 6),
    }


def _costs(result: Result) -> dict[str, str]:
    payload = result.payload_bytes
    return {
        "Time": duration(result.seconds),
        "Time a round": duration(result.seconds / result.rounds) if result.rounds else NOTHING,
        "Laps": count(result.laps),
        "On one link": data_size(payload),
        "On all links": data_size(payload and payload * len(result.agents)),
    }


def _traffic_note(runs: Sequence[Run]) -> Html:
    sentences = []
    if any(run.result.payload_bytes is not None for run in runs):
        sentences.append("Traffic counts iterates and sums, without framing and encryption.")
    if any((run.result.settings or {}).get("run", {}).get("in_process") for run in runs):
        sentences.append("For a run in one process it is what a ring would have carried.")
    if any(run.result.payload_bytes is None for run in runs):
        sentences.append("A run that failed, or that made no lap, records no traffic.")
    return tag("p", " ".join(sentences), class_="quiet")


def _recovery_count(result: Result) -> dict[str, str]:
    return {"Recoveries": NOTHING if result.status == "failed" else str(len(result.recoveries))}


def _recoveries(result: Result) -> str:
    if not result.recoveries:
        return "Not recorded for a failed run." if result.status == "failed" else "None."
    rounds = ", ".join(map(str, result.recoveries))
    if len(result.recoveries) == 1:
        return f"The ring recovered once, going back to round {rounds}."
    return f"The ring recovered {len(result.recoveries)} times, going back to rounds {rounds}."
