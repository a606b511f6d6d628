"""A run on disk: result.json holds all of it; history.csv and solution.csv are for spreadsheets."""

import csv
import io
import json
import math
import stat
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from ...agents.arrays import Array
from ...agents.errors import InputError
from ...agents.methods.base import Figures
from ...protocol.storage import write_atomically
from .result import Result

FORMAT = 1
RESULT_FILE = "result.json"
FILES = (RESULT_FILE, "history.csv", "solution.csv")
MOST_BYTES = 2**30

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class _Row(msgspec.Struct):
    round: _Count
    seconds: float
    objective: float | None = None
    residual: float | None = None
    violation: float | None = None
    objective_change: float | None = None
    relative_violation: float | None = None
    dual_residual: float | None = None
    gap: float | None = None


class _Record(msgspec.Struct):
    status: Literal["solved", "settled", "completed", "limit", "infeasible", "unbounded", "failed"]
    method: str
    # One point, or one for each start.
    x: list[float | list[float]] | None
    variables: tuple[str, ...]
    objective: float | None
    violation: float | None
    rounds: _Count
    seconds: Annotated[float, msgspec.Meta(ge=0)]
    message: str
    name: str
    agents: tuple[str, ...]
    laps: _Count | None
    payload_bytes: _Count | None
    recoveries: tuple[_Count, ...]
    history: list[_Row]


def write_run(folder: Path, result: Result) -> None:
    record = {
        "format": FORMAT,
        "name": result.name,
        **result.to_json(),
        "agents": result.agents,
        "laps": result.laps,
        "payload_bytes": result.payload_bytes,
        "recoveries": result.recoveries,
        "history": [row._asdict() for row in result.history],
    }
    files = {
        "history.csv": _table(Figures._fields, result.history),
        "solution.csv": _solution(result),
        # Last, so that whoever waits for it finds the others too.
        RESULT_FILE: json.dumps(record, allow_nan=False).encode() + b"\n",
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content, mode=0o666)


def _solution(result: Result) -> bytes:
    names = [as_text(name) for name in result.variables]
    if result.x is None or result.x.ndim == 1:
        rows = [] if result.x is None else zip(names, result.x.tolist(), strict=True)
        return _table(("variable", "value"), rows)
    return _table(
        ("variable", "value", "start"),
        (
            (name, value, start)
            for start, point in enumerate(result.x.tolist())
            for name, value in zip(names, point, strict=True)
        ),
    )


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    # Quoted text stays one cell also where a spreadsheet splits on semicolons.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    text.write(",".join([*header, "format"]) + "\n")
    writer.writerows([*row, FORMAT] for row in rows)
    return text.getvalue().encode()


def read_run(folder: Path | str) -> Result:
    """Read the record that `--out` wrote, given its folder or its result.json."""
    path = Path(folder)
    try:
        path = path / RESULT_FILE if path.is_dir() else path
        tree = _read_json(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; `proxring run --out DIR` writes it") from None
    if not isinstance(tree, dict) or "format" not in tree:
        raise InputError(f"{path}: not a run record; `proxring run --out DIR` writes one")
    if tree["format"] != FORMAT or tree["format"] is True:
        version = f"{tree['format']!r:.40}"
        raise InputError(f"{path}: not a run record of format {FORMAT} (its format is {version})")
    try:
        record = msgspec.convert(tree, _Record)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"{path}: {error}") from None
    history = tuple(Figures(**msgspec.structs.asdict(row)) for row in record.history)
    fields = msgspec.structs.asdict(record)
    fields.update(x=_point(record, path), history=history)
    return Result(**fields)


def _read_json(path: Path) -> Any:
    def finite(text: str) -> float:
        if not math.isfinite(number := float(text)):
            raise ValueError(f"{text:.40} is not a finite number")
        return number

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise ValueError(f"the key {key!r:.40} stands twice")
            table[key] = value
        return table

    status = path.stat()
    if not stat.S_ISREG(status.st_mode) or status.st_size > MOST_BYTES:
        raise InputError(f"{path}: a run record is a plain file of at most 1 GiB")
    try:
        return json.loads(
            path.read_bytes(), parse_float=finite, parse_constant=finite, object_pairs_hook=unique
        )
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None


def _point(record: _Record, path: Path) -> Array | None:
    if record.x is None:
        return None
    shapes = {len(row) if isinstance(row, list) else None for row in record.x}
    size = len(record.variables)
    if shapes != {size} and (shapes != {None} or len(record.x) != size):
        raise InputError(f"{path}: x and variables differ in length")
    return np.array(record.x)
