"""One agent before one run: builds its part, applies its policy, and opens its record."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from ...agents.errors import InputError
from ...agents.local.part import Part
from ...agents.settings import Settings
from ...agents.terms.checks import Indices
from ...protocol.storage import Shelf
from ...scenarios import examples
from ...scenarios.build import build_part, log_summary
from ...scenarios.messages import at
from ...scenarios.operands import Operands
from ...scenarios.policy import policy_of
from ...scenarios.scenario import AgentSpec
from ...scenarios.tables.summary import TableSummary
from . import rules
from .disclosures import DISCLOSURES_FILE, Line, RunRecord, new_line, unwritable, write_line
from .extracts import Extract, study_extract, term_extract
from .files import is_writable
from .memory import MEMORY_FILE, Memory, RowSet, row_set
from .rules import Refusal

# In a party's folder. They outlive every run.
RECORD_FILES = (DISCLOSURES_FILE, MEMORY_FILE)

log = logging.getLogger("proxring")


class TableRead(NamedTuple):
    source: str
    columns: tuple[str, ...]
    # Of each row that is used: its number in the file.
    file_rows: Indices


class Site:
    """`agents` are in ring order. `folder` gets RECORD_FILES; without one nothing is kept.

    `study_folder` is the name of the run's own folder at a standing agent.
    """

    def __init__(
        self,
        spec: AgentSpec,
        settings: Settings,
        agents: Sequence[str],
        operator: str | None = None,
        folder: Path | None = None,
        study_folder: str | None = None,
    ) -> None:
        self.spec, self.settings, self.policy = spec, settings, policy_of(spec)
        self.agents, self.operator, self._study_folder = tuple(agents), operator, study_folder
        self.disclosures = folder and folder / DISCLOSURES_FILE
        self.memory = Memory(folder and folder / MEMORY_FILE)
        # What has been read so far, also where the run was then refused.
        self.tables: list[TableRead] = []
        self.warnings: list[str] = []
        self._row_sets: list[RowSet] = []

    def run_locally(self, *, remembers: bool = True) -> None:
        """A local run has no lasting party's folder, so its rows are kept where a ledger lies."""
        folder, name = self.spec.folder.resolve(), self.spec.name
        path = folder / f"{quote(name, safe='')[:200]}.{MEMORY_FILE}"
        # The built-in examples lie in the installed package, and their rows are no secret.
        is_example = folder.is_relative_to(Path(examples.__file__).resolve().parent)
        if self.policy is None or is_example or not remembers:
            self.memory = Memory(None)
            return
        self.memory = Memory(path, keeps=is_writable(path))

    def examine(self, tell: Callable[[str, TableSummary], None] = log_summary) -> Part:
        """Return the part, if the policy allows the run. Writes nothing.

        With a policy every InputError is a Refusal: the other parties must not tell a table that
        breaks a formula from one that breaks a rule.
        """
        try:
            return self._examine(tell)
        except Refusal as error:
            raise Refusal(error.rule, f"{self.spec.place}: {error}") from None
        except InputError as error:
            if self.policy is None:
                raise
            raise Refusal("input", str(error)) from error.__cause__

    def admit(self, tell: Callable[[str, TableSummary], None] = log_summary) -> Part:
        """Examine the run, log the warnings, and record a refusal."""
        try:
            part = self.examine(tell)
        except InputError as error:
            self.note("refused", error.rule if isinstance(error, Refusal) else "input")
            raise
        for warning in self.warnings:
            log.warning("warning: %s", warning)
        return part

    def _examine(self, tell: Callable[[str, TableSummary], None]) -> Part:
        spec, settings, policy = self.spec, self.settings, self.policy
        if policy:
            rules.check_ring(policy, settings.method, len(self.agents))
            rules.check_columns(policy, settings.study_columns)
            if self.disclosures and not is_writable(self.disclosures.resolve()):
                raise unwritable(self.disclosures, "it is read-only, or no file")
        terms: list[Operands] = []
        part = build_part(spec, settings, tell, terms.append)
        extracts = [study_extract(part.reading, settings)] if part.reading else []
        extracts += [term_extract(term, settings) for term in terms]
        self.tables = [
            TableRead(one.source, one.columns, one.file_rows[one.used]) for one in extracts
        ]
        if policy:
            rules.check_columns(policy, self.columns)
        # Under [privacy] nothing may depend on the rows but through the noise.
        if settings.privacy is None:
            self._examine_rows(extracts)
        elif policy and extracts and part.budget is None:
            if self._study_folder and not policy.approve:
                raise rules.unlimited_epsilon()
            self.warnings.append(f"{spec.name}: {rules.UNLIMITED_EPSILON}")
        with at(spec.place):
            part.require(settings.method)
        return part

    def _examine_rows(self, extracts: list[Extract]) -> None:
        if self.policy is None:
            for extract in extracts:
                if warning := rules.exposure_warning(extract):
                    table = Path(extract.source).name
                    self.warnings.append(f"{self.spec.name}: {table}: {warning}")
            return
        for extract in extracts:
            rules.check_rows(self.policy, extract)
        self._row_sets = [row_set(extract, self.settings.name) for extract in extracts]
        self.memory.check(self._row_sets, self.policy.min_count)
        if extracts and not self.memory.keeps:
            self.warnings.append(
                f"{self.spec.name}: {self.memory.path} cannot be written, so later runs will not "
                "be compared with the rows of this one"
            )

    @property
    def columns(self) -> tuple[str, ...]:
        read = (name for table in self.tables for name in table.columns)
        return tuple(dict.fromkeys((*self.settings.study_columns, *read)))

    def remember_rows(self) -> None:
        """Call before the first answer leaves."""
        if self.policy:
            self.memory.add(self._row_sets, self.policy.min_count)

    def record(self, shelf: Shelf) -> RunRecord:
        """Return the record of the admitted run, for the AgentProcess with this state folder."""
        required = self.policy is not None
        return RunRecord(
            self.disclosures, self.facts(), shelf, self.remember_rows, required=required
        )

    def note(self, outcome: str, rule: str | None = None) -> None:
        """Record a run to which this site gave no answer."""
        if self.disclosures is None:
            return
        line = new_line(self.facts(), outcome) | ({"rule": rule} if rule else {})
        try:
            write_line(self.disclosures, line)
        except OSError as error:
            log.warning("warning: %s cannot be written: %s", self.disclosures, error.strerror)

    def facts(self) -> Line:
        settings, fit, describe = self.settings, self.settings.fit, self.settings.describe
        optional = {
            "folder": self._study_folder,
            "formula": fit and fit.formula.text,
            "loss": fit and fit.loss,
            "subset": fit and fit.subset,
            "by": describe and describe.by,
            "delta": settings.privacy and settings.privacy.delta,
        }
        return {
            "study": settings.name,
            "method": settings.method,
            **{key: value for key, value in optional.items() if value},
            "agents": self.agents,
            "operator": self.operator,
            "tables": [Path(table.source).name for table in self.tables],
            "columns": self.columns,
            "rows": sum(len(table.file_rows) for table in self.tables) if self.tables else None,
        }
