"""A digest of an agent's private part, which ties its checkpoints to its data. It is never sent."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...scenarios.arrays import is_sparse, names_file
from ...scenarios.files import locate
from ...scenarios.scenario import AgentSpec
from .handover import pickle_by_value

# These hold code: "module:name", or an object from Python.
_CODE_KEYS = ("object", "model")


def private_digest(spec: AgentSpec) -> str:
    """Covers the terms, the files that they name and the user's module, but not the folder."""
    digest = hashlib.sha256()
    # The code of a user's own method has a digest of its own, in the settings.
    # A policy changes no iterate.
    private = {key: value for key, value in spec.private.items() if key not in ("method", "policy")}
    for piece in _pieces("", private, spec.folder):
        digest.update(hashlib.sha256(piece).digest())
    return digest.hexdigest()


def _pieces(key: str, value: Any, folder: Path) -> Iterator[Any]:
    if key in _CODE_KEYS and not isinstance(value, str):
        yield pickle_by_value(value)
    elif isinstance(value, dict):
        for name in sorted(value):
            yield f"{len(value)} {name}".encode()
            yield from _pieces(name, value[name], folder)
    elif isinstance(value, list | tuple) and value and isinstance(value[0], dict):
        for item in value:
            yield from _pieces(key, item, folder)
    elif is_sparse(value):
        matrix = value.tocsr()
        for array in (matrix.data, matrix.indices, matrix.indptr):
            yield from _pieces(key, array, folder)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype.str} {value.shape}".encode()
        yield np.ascontiguousarray(value).data
    else:
        yield repr(value).encode()
        for path in _files(key, value, folder):
            with path.open("rb") as file:
                yield hashlib.file_digest(file, "sha256").digest()


def _files(key: str, value: object, folder: Path) -> list[Path]:
    if not isinstance(value, str):
        return []
    if key in _CODE_KEYS:
        top = value.partition(":")[0].partition(".")[0]
        paths = [folder / f"{top}.py", *sorted((folder / top).rglob("*.py"))]
    else:
        paths = [locate(folder, value)] if key in ("data", "file") or names_file(value) else []
    return [path for path in paths if path.is_file()]
