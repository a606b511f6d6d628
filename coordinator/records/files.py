"""A run on disk: result.json holds all of it, and the CSV files are for spreadsheets."""

import csv
import io
import json
import math
import stat
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

import msgspec
import numpy as np

from ...agents.arrays import Array
from ...agents.errors import InputError
from ...agents.methods.base import Figures, OwnResult, Unmet
from ...agents.runtime.summary import Status
from ...protocol.storage import write_atomically
from .result import Result, plain

FORMAT = 3
RESULT_FILE = "result.json"
FILES = (RESULT_FILE, "history.csv", "solution.csv")
# One agent's own values and multipliers. It is no part of the shared record.
PRIVATE_FILE = "private.json"
MOST_BYTES = 2**30
_SUMMARY_COLUMNS = ("group", "column", "level", "count", "percent", "missing", "mean", "sd")

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
_Row = msgspec.defstruct(
    "_Row",
    [
        ("round", _Count),
        *(
            (key, hint, Figures._field_defaults[key])
            for key, hint in get_type_hints(Figures).items()
            if key != "round"
        ),
    ],
)


class _ColumnEntry(msgspec.Struct, forbid_unknown_fields=True):
    levels: tuple[str, ...] = ()
    bounds: tuple[float, float] = (0.0, 0.0)
    missing: tuple[float | str, ...] = ()


class _FitEntry(msgspec.Struct):
    formula: str = ""
    loss: str = ""
    errors: Literal["classical", "robust"] = "classical"
    cluster: str | None = None


class _Described(msgspec.Struct, forbid_unknown_fields=True):
    count: _Count
    missing: _Count
    mean: float | None = None
    sd: float | None = None
    levels: dict[str, _Count] = {}


class _Settings(msgspec.Struct):
    """The settings that are read again; the others are only shown."""

    columns: dict[str, _ColumnEntry] = {}
    run: dict[str, Any] = {}
    fit: _FitEntry = msgspec.field(default_factory=_FitEntry)


class _Record(msgspec.Struct):
    status: Status | Literal["failed"]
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
    history: list[_Row]  # type: ignore[valid-type]
    # Format 1 has none of the rest.
    traffic: tuple[tuple[_Count, _Count, _Count], ...] = ()
    warnings: tuple[str, ...] = ()
    settings: dict[str, Any] | None = None
    steps: dict[str, str | float | list[float]] | None = None
    prices: dict[str, list[float]] | None = None
    undetermined: tuple[str, ...] | None = None
    covariance: list[list[float | None]] | None = None
    rows: _Count | None = None
    degrees_of_freedom: Annotated[float, msgspec.Meta(gt=0)] | None = None
    family: str | None = None
    epsilon: float | None = None
    delta: float | None = None
    # Format 2 has none of the rest.
    unmet: tuple[Unmet, ...] = ()
    log_likelihood: float | None = None
    deviance: float | None = None
    aic: float | None = None
    clusters: _Count | None = None
    events: _Count | None = None
    has_offset: bool | None = None
    summary: dict[str, dict[str, dict[str, Any]]] | None = None


def write_run(folder: Path, result: Result) -> None:
    """Write what every party knows: no private value and no multiplier."""
    record = {
        "format": FORMAT,
        "name": result.name,
        **result.public_json(),
        "agents": result.agents,
        "laps": result.laps,
        "payload_bytes": result.payload_bytes,
        "recoveries": result.recoveries,
        "family": result.family,
        "rows": result.rows,
        "has_offset": result.has_offset,
        "settings": plain(result.settings),
        "traffic": result.traffic,
        "history": [row._asdict() for row in result.history],
    }
    files = {
        "history.csv": _history(result),
        "solution.csv": _summary(result.summary) if result.summary else _solution(result),
        # Last, so that whoever waits for it finds the others too.
        RESULT_FILE: json.dumps(record, allow_nan=False).encode() + b"\n",
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content, mode=0o666)


def write_own(folder: Path, agent: str, own: OwnResult | None) -> None:
    """Write an agent's own result for its owner alone, or remove that of an earlier run."""
    if own is None or not (own.values or own.multipliers):
        (folder / PRIVATE_FILE).unlink(missing_ok=True)
        return
    tree = {"format": FORMAT, "agent": agent, "values": own.values, "multipliers": own.multipliers}
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / PRIVATE_FILE, json.dumps(plain(tree)).encode() + b"\n", mode=0o600)


def _history(result: Result) -> bytes:
    carried = {round: counts for round, *counts in result.traffic}
    rows = ([*row, *carried.get(row.round, (None, None))] for row in result.history)
    return csv_table((*Figures._fields, "laps", "payload_bytes"), rows)


def _solution(result: Result) -> bytes:
    names = [as_text(name) for name in result.variables]
    if result.x is None:
        return csv_table(("variable", "value"), [])
    if result.x.ndim > 1:
        rows = (
            (name, value, start)
            for start, point in enumerate(result.x.tolist())
            for name, value in zip(names, point, strict=True)
        )
        return csv_table(("variable", "value", "start"), rows)
    columns = {"variable": names, "value": result.x.tolist()}
    if (intervals := result.intervals) is not None:
        columns["standard_error"] = plain(result.standard_errors)
        columns["lower"], columns["upper"] = plain(intervals.T)
        columns["p_value"] = plain(result.p_values)
    if result.ratios is not None:
        columns["ratio"] = plain(result.ratios)
    if (intervals := result.ratio_intervals) is not None:
        columns["ratio_lower"], columns["ratio_upper"] = plain(intervals.T)
    return csv_table(list(columns), zip(*columns.values(), strict=True))


def _summary(summary: dict[str, dict[str, dict[str, Any]]]) -> bytes:
    """A row for each column in each group, and after a category one for each of its levels."""
    rows = []
    for group, columns in summary.items():
        for column, cell in columns.items():
            names, count = (as_text(group), as_text(column)), cell["count"]
            figures = cell["missing"], cell.get("mean"), cell.get("sd")
            rows.append([*names, None, count, None, *figures])
            for level, own in cell.get("levels", {}).items():
                percent = 100 * own / count if count else None
                rows.append([*names, as_text(level), own, percent, None, None, None])
    return csv_table(_SUMMARY_COLUMNS, rows)


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def csv_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """Return a CSV file whose last column is the format."""
    text = io.StringIO()
    # Quoted text stays one cell also where a spreadsheet splits on semicolons.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    text.write(",".join([*header, "format"]) + "\n")
    writer.writerows([*row, FORMAT] for row in rows)
    return text.getvalue().encode()


def read_run(folder: Path | str) -> Result:
    """Read the record of a run, which this or any earlier release wrote.

    Args:
        folder: The run's `out` folder, or its result.json.

    Raises:
        InputError: If there is no record, or it is damaged or of a newer format.

    Examples:
        >>> _ = proxring.solve("stackloss", in_process=True, out="run")
        >>> proxring.read_run("run").status
        'solved'
    """
    path = Path(folder)
    try:
        path = path / RESULT_FILE if path.is_dir() else path
        tree = _read_json(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; `proxring run --out DIR` writes it") from None
    if not isinstance(tree, dict) or "format" not in tree:
        raise InputError(f"{path}: not a run record; `proxring run --out DIR` writes one")
    if type(tree["format"]) is not int or not 1 <= tree["format"] <= FORMAT:
        version = f"{tree['format']!r:.40}"
        raise InputError(
            f"{path}: not a run record of format 1 to {FORMAT} (its format is {version})"
        )
    try:
        record = msgspec.convert(tree, _Record)
        msgspec.convert(record.settings or {}, _Settings)
        msgspec.convert(record.summary or {}, dict[str, dict[str, _Described]])
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"{path}: {error}") from None
    fields = msgspec.structs.asdict(record)
    fields["history"] = tuple(Figures(*msgspec.structs.astuple(row)) for row in record.history)
    fields.update(x=_point(record, path), covariance=_covariance(record, path))
    if record.prices is not None:
        fields["prices"] = {name: np.array(listed) for name, listed in record.prices.items()}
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
    if shapes != {size} and (shapes - {None} or len(record.x) != size):
        raise InputError(f"{path}: x and variables differ in length")
    return np.array(record.x)


def _covariance(record: _Record, path: Path) -> Array | None:
    if record.covariance is None:
        return None
    size = len(record.variables)
    if {len(record.covariance), *map(len, record.covariance)} != {size}:
        raise InputError(f"{path}: covariance needs a row and a column for each variable")
    if record.x and isinstance(record.x[0], list):
        raise InputError(f"{path}: a run with several starts has no covariance")
    return np.array(record.covariance, dtype=float).reshape(size, size)
