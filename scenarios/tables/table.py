"""What is asked of a table and what comes back, whichever format holds it."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...agents.arrays import Array
from ...agents.errors import InputError
from ..messages import shown, unknown
from .numerals import is_number

MOST_COLUMNS = 10_000
MOST_TITLE_LINES = 100

_FILLER = re.compile(r"[\s_\u200b\ufeff]+|(?<=[^\W\d])[.-](?=[^\W\d])")


@dataclass(frozen=True)
class Request:
    """The columns to read; all others are ignored."""

    names: Sequence[str]
    # Read where they exist.
    optional: Sequence[str] = ()
    # The columns of categories. A cell becomes the index of its level.
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # The columns of free identifiers, such as households. Equal cells get equal numbers.
    labels: Collection[str] = ()
    # Each column's own codes for a missing value.
    missing: Mapping[str, Sequence[float | str]] = field(default_factory=dict)
    # Advice to add to the error for a column that is absent.
    hints: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    sheet: str | None = None
    # There no row may decide how the others are read.
    under_privacy: bool = False
    # Whether a level that is not listed counts as a missing value, with a warning.
    allow_unlisted: bool = False
    # Among constraints, unlike observations, one row may well be the sum of others.
    observations: bool = True
    # Whether a row with a missing value still counts, as in [describe].
    keeps_incomplete: bool = False

    def is_text(self, name: str) -> bool:
        """Tell whether a column's cells are compared by their spelling, even if they are digits."""
        return name in self.levels or name in self.labels


@dataclass(frozen=True)
class Table:
    """Numbers by row and column, NaN where missing, and each row's number in its file."""

    names: tuple[str, ...]
    values: Array
    rows: Sequence[int]
    # The columns that are written as yes/no or true/false.
    yes_no: Collection[str] = ()
    # For the table's owner alone.
    warnings: tuple[str, ...] = ()
    # The file's path, or "the frame".
    source: str = ""

    def column(self, name: str) -> Array:
        return self.values[:, self.names.index(name)]

    def warned(self, warnings: Sequence[str]) -> "Table":
        return replace(self, warnings=(*self.warnings, *warnings))


def loose(name: str) -> str:
    """Return a name without its case, spaces, underscores, and dots or dashes between letters."""
    return _FILLER.sub("", unicodedata.normalize("NFKC", name)).casefold()


def match_names(header: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    """Return the position in the header of each name that it holds."""
    cells = [cell.strip() for cell in header]
    alike: dict[str, list[int]] = {}
    for index, cell in enumerate(cells):
        alike.setdefault(loose(cell), []).append(index)
    asked = dict.fromkeys(filter(None, names))
    owners: dict[int, str] = {}
    for name in asked:
        # Of columns X and x, each belongs to the variable that is spelt exactly so.
        matches = [
            index
            for index in alike.get(loose(name), [])
            if cells[index] == name or cells[index] not in asked
        ]
        if len(matches) > 1:
            first, second = matches[:2]
            raise InputError(
                f"columns {first + 1} and {second + 1} both match {shown(name)}; rename one"
            )
        if matches and owners.setdefault(matches[0], name) != name:
            raise InputError(
                f"column {shown(cells[matches[0]])} matches both "
                f"{shown(owners[matches[0]])} and {shown(name)}"
            )
    return {name: index for index, name in owners.items()}


def pick_columns(header: Sequence[str], request: Request) -> dict[str, int]:
    """Return the position of each column to read."""
    if len(header) > MOST_COLUMNS:
        raise InputError(f"more than the limit of {MOST_COLUMNS:,} columns")
    picks = match_names(header, [*request.names, *request.optional])
    for name in request.names:
        if name not in picks:
            cells = [cell.strip() for cell in header]
            if all(is_number(cell) for cell in cells if cell):
                raise InputError(f"no column {shown(name)}: the table has no header row")
            known = [cell for cell in cells if cell and cell.isprintable()]
            spare = [cell for cell in known if cell not in picks]
            absent = unknown("column", name, spare or known)
            raise InputError(f"{absent}{request.hints.get(name, '')}")
    return picks


def refuse_data_above(number: int, cells: Sequence[str], width: int) -> None:
    """Check a row above the header, which is `width` wide."""
    if len(cells) == width and 2 * sum(map(is_number, cells)) > width:
        raise InputError(f"row {number}: numbers above the header; move the header to the top")


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]
