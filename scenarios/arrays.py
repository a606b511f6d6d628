"""Turn what a scenario gives for an array into numbers."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.arrays import Array
from ..agents.errors import InputError
from .files import LARGEST_DATA_FILE, locate, reading
from .messages import at, shown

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

    Under a header of the names in `columns`, columns take that order; so do a square's rows.
    """
    if not isinstance(value, str | Path):
        return numbers(value, infinite=infinite)
    if not names_file(str(value)):
        raise InputError(f"expected numbers or the path of a .csv or .npy file, got {shown(value)}")
    path = locate(folder, str(value))
    if path.suffix.lower() not in TEXT_SUFFIXES:
        with reading(path):
            return numbers(_read_binary(path), infinite=infinite)
    from .tables.text import loose, read_grid

    grid = read_grid(path, decimal=decimal, infinite=infinite)
    header, wanted = [*map(loose, grid.names)], [*map(loose, columns)]
    if header == wanted or not set(header) & set(wanted):
        return grid.values
    if sorted(header) != sorted(wanted) or len(set(header)) < len(header):
        raise InputError(f"{path}: the header names some variables, but not each of them once")
    order = [header.index(name) for name in wanted]
    rows = grid.values[order] if square and len(grid.rows) == len(order) else grid.values
    return rows[:, order]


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
