"""What a run would take from one site and show to whom, told before anything leaves."""

import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ...agents.errors import InputError
from ...agents.local.part import Part
from ...agents.runtime.seating import seated_worker
from ...scenarios.messages import at, counted
from ...scenarios.policy import Policy
from ...scenarios.tables.summary import TableSummary
from .exposure import what_they_learn
from .rules import Refusal
from .site import Site

_WIDTH = 100


@dataclass(frozen=True, eq=False)
class Preview:
    site: Site
    # None where the run was refused.
    part: Part | None
    refusal: Refusal | None
    summaries: list[TableSummary]

    @property
    def warnings(self) -> list[str]:
        name = self.site.spec.name
        own = [f"{name}: {one.table}: {line}" for one in self.summaries for line in one.warnings]
        return own + self.site.warnings

    @property
    def text(self) -> str:
        """All but the warnings and the reason for a refusal is in `outline`."""
        lines = [f"warning: {line}" for line in self.warnings]
        lines += [f"Reason: {self.refusal}"] if self.refusal else []
        return "\n".join([self.outline, *map(_wrapped, lines)])

    @property
    def outline(self) -> str:
        site = self.site
        learned = [f"{who}: {what}." for who, what in what_they_learn(site, self.part).items()]
        sections = {
            f"{site.spec.name} is asked to join {site.settings.name}": list(self._study()),
            "What is read": list(self._read()),
            "Who learns what": learned,
        }
        blocks = [
            "\n".join([title, *(_wrapped(line, "  ") for line in lines)])
            for title, lines in sections.items()
        ]
        return "\n\n".join([*blocks, _wrapped(self._verdict())])

    def to_json(self) -> dict[str, Any]:
        site = self.site
        return {
            "agent": site.spec.name,
            **site.facts(),
            "learns": what_they_learn(site, self.part),
            "policy": site.policy and asdict(site.policy),
            "allowed": self.refusal is None,
            "rule": self.refusal and self.refusal.rule,
            "warnings": self.warnings,
        }

    def _study(self) -> Iterator[str]:
        site, settings = self.site, self.site.settings
        if fit := settings.fit:
            yield f"fit: {fit.formula.text}, with the loss {fit.loss}"
            if fit.subset:
                yield f"subset: {fit.subset}"
        elif describe := settings.describe:
            by = f", by {describe.by}" if describe.by else ""
            yield f"describe: {', '.join(describe.columns)}{by}"
        privacy = settings.privacy
        noise = f", at ε = {privacy.epsilon:g} and δ = {privacy.delta:g}" if privacy else ""
        yield f"method: {settings.method}{noise}"
        operator = f"the operator is {site.operator}" if site.operator else "there is no operator"
        yield f"agents: {', '.join(site.agents)}; {operator}"

    def _read(self) -> Iterator[str]:
        for table in self.site.tables:
            rows = counted(len(table.file_rows), "row")
            yield f"{Path(table.source).name}: {rows}, columns {', '.join(table.columns)}"
        if self.site.tables:
            return
        if self.site.columns:
            yield f"columns {', '.join(self.site.columns)}"
        else:
            yield "no table" if self.part else "nothing, as the run is refused first"

    def _verdict(self) -> str:
        policy = self.site.policy
        if policy is None:
            return "There is no [policy], so this agent answers whatever the ring file asks."
        if self.refusal:
            return "The policy refuses this run. The others would learn only that you refused."
        if self.site.settings.privacy:
            return "The policy allows this run. Under [privacy], no rule that reads rows applies."
        return "The policy allows this run."


def preview(site: Site, state: Path | None = None) -> Preview:
    """Write nothing. `state` is the folder of a run to be resumed, whose ε is charged already.

    Bad input raises InputError where there is no policy.
    """
    summaries: list[TableSummary] = []
    try:
        part = site.examine(lambda _, summary: summaries.append(summary))
    except Refusal as error:
        return Preview(site, None, error, summaries)
    if site.settings.privacy:
        position = site.agents.index(site.spec.name)
        try:
            with at(site.spec.place):
                # The worker looks at the terms and the ledger, and spends nothing yet.
                seated_worker(site.settings, part, position, len(site.agents), state)
        except InputError as error:
            if site.policy is None:
                raise
            rule = "budget" if part.budget else "input"
            return Preview(site, None, Refusal(rule, str(error)), summaries)
    return Preview(site, part, None, summaries)


def describe_policy(policy: Policy) -> str:
    columns = "all" if policy.columns is None else ", ".join(policy.columns) or "none"
    lines = [
        f"columns: {columns}",
        f"min_rows = {policy.min_rows}, min_count = {policy.min_count}, "
        f"min_agents = {policy.min_agents}",
        f"methods: {', '.join(policy.methods) or 'none'}",
        *["each study waits for `proxring approve`"] * policy.approve,
    ]
    return "\n".join(["Its policy", *(_wrapped(line, "  ") for line in lines)])


def _wrapped(text: str, indent: str = "") -> str:
    """Another party wrote some of this, and must not steer the terminal or forge a line."""
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(
        plain,
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent * 2,
        break_long_words=False,
        break_on_hyphens=False,
    )
