"""Turn what a scenario gives for an array into numbers."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.arrays import Array
from ..agents.errors import InputError
from .files import LARGEST_DATA_FILE, locate, reading
from .messages import at, shown
from .tables.frames import Frame, as_frame
from .tables.table import match_names

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
SUFFIXES = (*TEXT_SUFFIXES, ".npy", ".npz")


def is_sparse(value: object) -> bool:
    return hasattr(value, "tocsr")


def names_file(value: object) -> bool:
    return isinstance(value, str) and value.lower().endswith(SUFFIXES)


def numbers(value: object, *, infinite: bool = False) -> Any:
    """Return a number, nested lists or an array as floats. A sparse matrix stays sparse."""
    if is_sparse(value):
        from scipy import sparse

        matrix = sparse.csr_array(value)
        numbers(matrix.data)
        return matrix.astype(np.float64, copy=False)
    if isinstance(value, list | tuple):
        _check_entries(value, 1)
    elif isinstance(value, bool):
        raise InputError(f"expected numbers, got {shown(value)}")
    elif type(value).__name__ == "MaskedArray" and np.ma.is_masked(value):
        raise InputError("the array has masked entries; fill them in or remove them")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError("the rows differ in length") from None
    if array.dtype.kind not in "biuf":
        what = f"an array of {array.dtype}" if array.ndim else shown(value)
        raise InputError(f"expected real numbers, got {what}")
    array = array.astype(np.float64, copy=False)
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        index = np.unravel_index(bad.argmax(), array.shape)
        place = "".join(f"[{position}]" for position in index)
        raise InputError(f"{f'entry {place}: ' if place else ''}{array[index]} is not allowed here")
    return array


def _check_entries(entries: Sequence[object], depth: int) -> None:
    for index, entry in enumerate(entries):
        if type(entry) is float:
            continue
        if isinstance(entry, list | tuple) and depth == 1:
            with at(f"row [{index}]"):
                _check_entries(entry, 2)
        elif isinstance(entry, bool) or not isinstance(
            entry, int | float | np.generic | np.ndarray
        ):
            raise InputError(f"entry [{index}]: expected a number, got {shown(entry)}")


def read_array(
    value: object,
    folder: Path,
    *,
    decimal: str | None = None,
    infinite: bool = False,
    columns: Sequence[str] = (),
    square: bool = False,
) -> Any:
    """Return the array that `value` is or names.

    Where a header or an index has the names in `columns`, entries take that order.
    """
    if (frame := as_frame(value)) is not None:
        return _frame_array(frame, columns, square=square, infinite=infinite)
    if not isinstance(value, str | Path):
        return numbers(value, infinite=infinite)
    if not names_file(str(value)):
        raise InputError(f"expected numbers or the path of a .csv or .npy file, got {shown(value)}")
    path = locate(folder, str(value))
    if path.suffix.lower() not in TEXT_SUFFIXES:
        with reading(path):
            return numbers(_read_binary(path), infinite=infinite)
    from .tables.text import read_grid

    grid = read_grid(path, decimal=decimal, infinite=infinite)
    with at(path):
        order = _order_by_name(grid.names, columns, "the header")
    if order is None:
        return grid.values
    rows = grid.values[order] if square and len(grid.rows) == len(grid.names) else grid.values
    return rows[:, order]


def _order_by_name(header: Sequence[str], names: Sequence[str], what: str) -> list[int] | None:
    """Return where each variable stands, or None for a header that is in order or names none."""
    if tuple(header) == tuple(names) or not header:
        return None
    found = match_names(header, names)
    if found and len(found) < len(names):
        absent = next(name for name in names if name not in found)
        raise InputError(
            f"{what} names some variables, such as {shown(next(iter(found)))}, but not each of "
            f"them: {shown(absent) if absent else 'one without a name'} is absent. Name all or "
            "none, or list in `on` those that are there"
        )
    return [found[name] for name in names] if found else None


def _frame_array(frame: Frame, names: Sequence[str], *, square: bool, infinite: bool) -> Array:
    order = _order_by_name(frame.names, names, "the frame")
    columns = []
    for position in order or range(len(frame.columns)):
        cells = frame.columns[position]
        with at(f"column {shown(frame.names[position])}") if frame.names else nullcontext():
            if not isinstance(cells, np.ndarray) and any(isinstance(cell, str) for cell in cells):
                raise InputError("expected numbers; a frame with text or gaps belongs in `data`")
            columns.append(numbers(cells, infinite=infinite))
    if not columns:
        raise InputError("the frame has no columns")
    is_vector = not frame.names or (len(columns) == 1 < len(names) and bool(frame.row_names))
    array = columns[0] if is_vector else np.stack(columns).T
    if square or is_vector:
        rows = _order_by_name(frame.row_names, names, "the index")
        in_order = frame.row_names == list(names)
        if rows is None and not in_order and square and len(array) == len(frame.columns):
            rows = order
        array = array if rows is None else array[rows]
    return np.asarray(array)


def check_aligned(table: object, column: object) -> None:
    """Refuse a Series that has a frame's row labels in another order: either may be meant."""
    if not isinstance(table, Frame) or not isinstance(column, Frame):
        return
    ours, theirs = table.index, column.index
    if ours is None or theirs is None or np.array_equal(ours, theirs):
        return
    if np.array_equal(np.sort(ours), np.sort(theirs)):
        raise InputError(
            "its index has the labels of the frame's rows in another order; match them with "
            ".loc[frame.index], or pass .to_numpy() to go by position"
        )


def _read_binary(path: Path) -> Any:
    from zipfile import BadZipFile, ZipFile
    from zlib import error as ZlibError

    try:
        if path.suffix.lower() == ".npy":
            # Mapping refuses pickles, and a header that claims more than the file holds.
            return np.array(np.lib.format.open_memmap(path, mode="r"))
        from scipy import sparse

        with ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > LARGEST_DATA_FILE:
            raise ValueError(f"it unpacks to more than {LARGEST_DATA_FILE >> 20:,} MiB")
        matrix = sparse.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return matrix
    except (ValueError, KeyError, EOFError, MemoryError, BadZipFile, ZlibError) as error:
        saver = "numpy.save" if path.suffix.lower() == ".npy" else "scipy.sparse.save_npz"
        raise InputError(f"expected numbers saved by {saver}: {error}") from None


def as_vector(array: Any, size: int, of: str) -> Array:
    """Return `size` numbers from one row, one column, or one number that is repeated."""
    if is_sparse(array):
        if math.prod(array.shape) != size:
            raise InputError(f"expected {size} numbers ({of}), got shape {array.shape}")
        array = array.toarray()
    if array.ndim == 0:
        return np.full(size, float(array))
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        hint = '; for decimal commas, add decimal = ","' if array.shape[-1] == 2 else ""
        raise InputError(f"expected one row or one column, got shape {array.shape}{hint}")
    if array.size != size:
        raise InputError(f"expected {size} numbers ({of}), got {array.size}")
    return np.ascontiguousarray(array.reshape(size))


def as_matrix(array: Any, columns: int, of: str) -> Any:
    """Return a matrix with that many columns. A number or a flat list is one row."""
    if array.ndim == 0:
        return np.full((1, columns), float(array))
    if array.ndim == 1:
        array = array.reshape((-1, 1) if columns == 1 else (1, -1))
    if array.ndim != 2 or array.shape[1] != columns or array.shape[0] == 0:
        raise InputError(f"expected rows of {columns} numbers ({of}), got shape {array.shape}")
    return array
