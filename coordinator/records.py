"""A run on disk: result.json holds all of it; history.csv and solution.csv are for spreadsheets."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from ..agents.errors import InputError
from ..agents.methods.base import Figures
from ..protocol.storage import write_atomically
from .result import Result

FORMAT = 1
RESULT_FILE = "result.json"
FILES = (RESULT_FILE, "history.csv", "solution.csv")


class _Record(msgspec.Struct):
    status: Literal["solved", "settled", "completed", "limit", "infeasible", "unbounded", "failed"]
    method: str
    x: list[float] | None
    variables: tuple[str, ...]
    objective: float | None
    violation: float | None
    rounds: int
    seconds: float
    message: str
    name: str
    agents: tuple[str, ...]
    laps: int | None
    payload_bytes: int | None
    recoveries: tuple[int, ...]
    history: list[dict[str, int | float | None]]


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
    answer = [] if result.x is None else zip(result.variables, result.x.tolist(), strict=True)
    files = {
        "history.csv": _table(Figures._fields, result.history),
        "solution.csv": _table(("variable", "value"), ((as_text(k), v) for k, v in answer)),
        # Last, so that whoever waits for it finds the others too.
        RESULT_FILE: json.dumps(record, allow_nan=False).encode() + b"\n",
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content, mode=0o666)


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


def read_run(folder: Path) -> Result:
    path = folder if folder.is_file() else folder / RESULT_FILE
    try:
        tree = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; `proxring run --out DIR` writes it") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from None
    version = tree.get("format") if isinstance(tree, dict) else None
    if version != FORMAT:
        raise InputError(f"{path}: not a run record of format {FORMAT} (its format is {version})")
    try:
        record = msgspec.convert(tree, _Record)
        rows = [[row.get(key) for key in Figures._fields] for row in record.history]
        history = msgspec.convert(rows, tuple[Figures, ...])
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {error}") from None
    if record.x is not None and len(record.x) != len(record.variables):
        raise InputError(f"{path}: x and variables differ in length")
    x = None if record.x is None else np.array(record.x)
    return Result(**msgspec.structs.asdict(record) | {"x": x, "history": history})
