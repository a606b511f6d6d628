"""Read the files of Parquet, Stata, SPSS and SAS, with the libraries of the extra `tables`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.errors import InputError
from ..files import LARGEST_DATA_FILE
from ..messages import shown
from .cells import Cells, as_cell, as_text, typed_table
from .columns import YES_NO, level_index, level_key
from .numerals import MOST_NUMBERS, check_count
from .table import Request, Table, pick_columns
from .unpacked import check_bytes

_READSTAT = {"Stata": "read_dta", "SPSS": "read_sav", "SAS": "read_sas7bdat", "XPORT": "read_xport"}


def read_export(path: Path, kind: str, request: Request) -> Table:
    """Rows are numbered from 1, as those programs show them."""
    try:
        with _damage_reported(kind):
            read = _parquet if kind == "Parquet" else _readstat
            columns = read(path, kind, request)
    except ImportError:
        raise InputError(
            f"reading {kind} files needs the extra `tables`: pip install 'proxring[tables]'"
        ) from None
    if not columns:
        raise InputError("no column of it is used, so its rows cannot be counted")
    return typed_table(columns, range(1, len(next(iter(columns.values()))) + 1), request)


@contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, ImportError):
        raise
    except Exception as error:  # the libraries' errors share no narrower class
        raise InputError(f"cannot read the {kind} file: {error}") from None


def _parquet(path: Path, kind: str, request: Request) -> dict[str, Cells]:
    from pyarrow import parquet, types

    schema, layout = parquet.read_schema(path), parquet.read_metadata(path)
    fields = {name: schema.field(at) for name, at in pick_columns(schema.names, request).items()}
    used = [field.name for field in fields.values()]
    for field in fields.values():
        if types.is_nested(field.type):
            raise InputError(f"column {shown(field.name)} holds lists or records, not numbers")
    groups = [layout.row_group(index) for index in range(layout.num_row_groups)]
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    chunks = [chunk for chunk in chunks if chunk.path_in_schema in used]
    check_count(sum(chunk.num_values for chunk in chunks))
    check_bytes(sum(chunk.total_uncompressed_size for chunk in chunks))
    widths = [field.type.byte_width for field in fields.values() if _is_fixed_text(field.type)]
    check_bytes(layout.num_rows * sum(widths))
    # As a dictionary, a long text that many rows share exists once.
    with parquet.ParquetFile(path, read_dictionary=used) as file:
        table = file.read(used, use_threads=False)
    return {
        name: _arrow_cells(table[field.name], request.is_text(name))
        for name, field in fields.items()
    }


def _is_fixed_text(kind: Any) -> bool:
    from pyarrow import types

    return bool(types.is_fixed_size_binary(kind))


def _arrow_cells(column: Any, as_texts: bool) -> Cells:
    from pyarrow import types

    if types.is_floating(column.type) or (types.is_integer(column.type) and not as_texts):
        return np.asarray(column.to_numpy(), float)
    cells: list[str | float] = []
    for chunk in column.chunks:
        if types.is_dictionary(chunk.type):
            known = [*map(_exact_cell, chunk.dictionary.to_pylist()), ""]
            cells += [known[-1 if index is None else index] for index in chunk.indices.to_pylist()]
        else:
            cells += map(_exact_cell, chunk.to_pylist())
    check_bytes(sum(len(cell) for cell in cells if isinstance(cell, str)))
    return cells


def _exact_cell(value: Any) -> str | float:
    """Long identifiers would fall together as floats."""
    return str(value) if type(value) is int else as_cell(value)


def _readstat(path: Path, kind: str, request: Request) -> dict[str, Cells]:
    import pyreadstat

    read = getattr(pyreadstat, _READSTAT[kind])
    layout = read(path, metadataonly=True, output_format="dict")[1]
    header = layout.column_names
    used = {name: header[index] for name, index in pick_columns(header, request).items()}
    if not used:
        return {}
    width = sum(layout.variable_storage_width[heading] for heading in used.values())
    # Not every file states its rows, so read one more than the limits allow.
    most = min(MOST_NUMBERS // len(used), LARGEST_DATA_FILE // max(width, 1))
    _check_size(layout.number_rows or 0, len(used), width)
    columns = read(path, usecols=[*used.values()], row_limit=most + 1, output_format="dict")[0]
    _check_size(max(map(len, columns.values())), len(used), width)
    labels = layout.variable_value_labels
    return {
        name: _labelled(name, [*map(as_cell, columns[heading])], labels.get(heading, {}), request)
        for name, heading in used.items()
    }


def _check_size(rows: int, columns: int, row_bytes: int) -> None:
    check_count(rows * columns)
    check_bytes(rows * row_bytes)


def _labelled(
    name: str, cells: list[str | float], labels: Mapping[Any, str], request: Request
) -> Cells:
    """Put the labels for their codes, where they are the column's levels, or are yes and no."""
    levels, codes = request.levels.get(name), request.missing.get(name, ())
    absent = {level_key(as_text(code)) for code in codes}
    words = {code: label for code, label in labels.items() if as_text(as_cell(code)) not in absent}
    if levels:
        fit = any(level_index(label, levels) is not None for label in words.values())
    else:
        fit = {YES_NO.get(level_key(label)) for label in words.values()} >= {0, 1}
    # A label such as "refused" may be listed as a code for a missing value.
    words = {code: label for code, label in words.items() if fit or level_key(label) in absent}
    return [words.get(cell, cell) for cell in cells] if words else cells
