"""Take arrays with names from Python: pandas, Polars, Arrow, xarray and NumPy records.

None of those libraries is imported, here or in the agent's process, which gets a plain Frame.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...agents.errors import InputError
from .cells import Cells, as_cell, typed_table
from .table import Request, Table, pick_columns


@dataclass(frozen=True, eq=False, repr=False)
class Frame:
    """Columns with their names. A pandas Series is one column, and has no names."""

    names: tuple[str, ...]
    columns: tuple[Cells, ...]
    # The rows' labels, where the library has them: whole numbers or text.
    index: NDArray[Any] | None = None

    def __repr__(self) -> str:
        """Show no value, but change with every one: checkpoints know their data by this."""
        digest = sha256(repr(self.names).encode())
        for cells in (*self.columns, self.index):
            array = np.ascontiguousarray(cells) if isinstance(cells, np.ndarray) else None
            digest.update(repr(cells).encode() if array is None else array.tobytes())
        return f"Frame({len(self.columns)} columns, {digest.hexdigest()[:32]})"

    @property
    def row_names(self) -> list[str]:
        return (
            self.index.tolist() if self.index is not None and self.index.dtype.kind == "U" else []
        )


def as_frame(value: Any) -> Frame | None:
    """Return `value` as a Frame, or None if it carries no names."""
    if isinstance(value, Frame):
        return value
    if hasattr(value, "collect"):
        raise InputError("this frame is lazy; pass frame.collect()")
    if hasattr(value, "dims") and hasattr(value, "to_pandas") and len(value.dims) in (1, 2):
        value = value.to_pandas()
    if hasattr(value, "iloc"):
        index = np.asarray(value.index)
        index = index if index.dtype.kind in "iu" else np.array([*map(str, index)], dtype=str)
        if value.ndim == 1:
            return Frame((), (_cells(value),), index)
        # By position, since pandas allows one name twice.
        columns = [value.iloc[:, position] for position in range(value.shape[1])]
        return Frame(tuple(map(str, value.columns)), tuple(map(_cells, columns)), index)
    names = (
        getattr(value, "column_names", None)
        or getattr(value, "columns", None)
        or (isinstance(value, np.ndarray) and value.dtype.names)
    )
    return frame_of({name: value[name] for name in names}) if names else None


def as_table_frame(table: object) -> Frame:
    frame = frame_of(table) if isinstance(table, Mapping) else as_frame(table)
    if frame is None or not frame.names:
        raise InputError(
            "expected the path of a table, or a frame with named columns, "
            f"got a {type(table).__name__}"
        )
    return frame


def frame_of(columns: Mapping[Any, Any]) -> Frame:
    frame = Frame(tuple(map(str, columns)), tuple(map(_cells, columns.values())))
    if len({*map(len, frame.columns)}) > 1:
        raise InputError("the columns differ in length")
    return frame


def _cells(column: Any) -> Cells:
    if type(column).__name__ == "MaskedArray":
        column = column.tolist()
    if isinstance(column, list | tuple):
        return [*map(as_cell, column)]
    array = np.asarray(column)
    if array.ndim != 1:
        raise InputError(f"expected columns with one value a row, got one of shape {array.shape}")
    return array if array.dtype.kind in "biuf" else [*map(as_cell, array)]


def read_frame(frame: Frame, request: Request) -> Table:
    """Rows are numbered by their position, from 0."""
    picks = pick_columns(frame.names, request)
    columns = {name: frame.columns[index] for name, index in picks.items()}
    return typed_table(columns, range(len(frame.columns[0]) if frame.columns else 0), request)
