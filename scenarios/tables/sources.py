"""Read the named columns of a table, whichever format or frame holds it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...agents.errors import InputError
from ..files import file_kind, reading
from ..messages import at, shown
from .columns import Columns
from .frames import Frame, as_table_frame, read_frame
from .table import Request, Table
from .totals import check_numbers


def read_table(
    table: Any,
    names: Sequence[str],
    columns: Columns,
    *,
    optional: Sequence[str] = (),
    labels: Sequence[str] = (),
    hints: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    under_privacy: bool = False,
    allow_unlisted: bool = False,
    observations: bool = True,
    keeps_incomplete: bool = False,
) -> Table:
    """Read a path or a frame. `Request` says what the arguments mean."""
    source = Path(table) if isinstance(table, str | Path) else as_table_frame(table)
    request = Request(
        [*dict.fromkeys([*names, *labels])],
        optional=optional,
        levels={name: column.levels for name, column in columns.items() if column.levels},
        labels=labels,
        missing={name: column.missing for name, column in columns.items() if column.missing},
        hints=hints or {},
        decimal=decimal,
        sheet=sheet,
        under_privacy=under_privacy,
        allow_unlisted=allow_unlisted,
        observations=observations,
        keeps_incomplete=keeps_incomplete,
    )
    name = str(source) if isinstance(source, Path) else "the frame"
    with reading(source) if isinstance(source, Path) else at(name):
        read = _read(source, request)
        return replace(read.warned(check_numbers(read, request)), source=name)


def complete_rows(table: Table, missing: str | None) -> NDArray[np.intp]:
    """Return the rows without a missing value. Others are refused unless `missing` is "drop"."""
    gaps = np.isnan(table.values)
    incomplete = gaps.any(axis=1)
    if incomplete.any() and missing != "drop":
        row = int(incomplete.argmax())
        raise InputError(
            f"row {table.rows[row]}, column {shown(table.names[gaps[row].argmax()])}: the value "
            'is missing; fill it in, or leave out such rows with missing = "drop" '
            f"({incomplete.sum():,} of {len(gaps):,} here)"
        )
    if incomplete.all():
        emptiest = table.names[gaps.sum(axis=0).argmax()]
        raise InputError(f"every row has a missing value, most often in column {shown(emptiest)}")
    return np.flatnonzero(~incomplete)


def _read(source: Path | Frame, request: Request) -> Table:
    """An agent imports only the reader that its table needs."""
    kind = file_kind(source) if isinstance(source, Path) else None
    if request.sheet is not None and kind not in ("zip", "xls"):
        raise InputError("`sheet` picks a sheet of a workbook, and this is none")
    if isinstance(source, Frame):
        return read_frame(source, request)
    if kind is None or kind == "gzip":
        from .text import read_text_table

        return read_text_table(source, request)
    if kind not in ("zip", "xls"):
        from .exports import read_export

        return read_export(source, kind, request)
    from .workbooks import read_workbook

    if kind == "xls":
        from .xls import xls_sheets

        return read_workbook(xls_sheets(source), request)
    from .archives import archive_sheets

    return read_workbook(archive_sheets(source), request)
