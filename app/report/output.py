"""From run folders to a file."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..agents.errors import InputError
from ..coordinator.records.files import RESULT_FILE, read_run
from ..protocol.storage import write_atomically
from .charts import MOST_PENS
from .document import OPENING
from .page import page
from .runs import Run


def write_report(paths: Sequence[Path], out: Path | None) -> Path:
    """Return the page's path. It replaces an earlier report, and no other file."""
    paths = list({os.path.realpath(path): path for path in paths}.values())
    if len(paths) > MOST_PENS:
        raise InputError(f"a report compares at most {MOST_PENS} runs, not {len(paths)}")
    results = [read_run(path) for path in paths]
    runs = [
        Run(label, pen, result)
        for pen, (label, result) in enumerate(zip(_labels(paths), results, strict=True))
    ]
    name = "report.html" if len(paths) == 1 else "comparison.html"
    if out is None:
        first = paths[0] if paths[0].is_dir() else paths[0].parent
        out = first / name if len(paths) == 1 else Path(name)
    out = out / name if os.path.isdir(out) else out  # noqa: PTH112 - Path.is_dir can raise
    write_page(runs, out)
    return out


def write_page(runs: Sequence[Run], out: Path) -> None:
    write_html(page(runs), out)


def write_html(html: str, out: Path) -> None:
    check_page(out)
    with _writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        # A folder's name need not be valid Unicode.
        write_atomically(out, html.encode(errors="replace"), mode=0o666)


def check_page(out: Path) -> None:
    with _writing(out):
        if out.exists() and not _is_report(out):
            raise InputError(f"{out} is no report and would be overwritten; choose another --out")


@contextmanager
def _writing(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{out}: cannot write there: {error.strerror}") from None


def _labels(paths: Sequence[Path]) -> list[str]:
    """Return the shortest endings that tell the paths apart, since a page gets passed on."""
    parts = [(p.parent if p.name == RESULT_FILE else p).resolve().parts for p in paths]
    for length in range(1, max(map(len, parts)) + 1):
        labels = [str(Path(*path[-length:])) for path in parts]
        if len(set(labels)) == len(set(parts)):
            break
    return labels


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        # An empty file, as mktemp leaves it, has nothing to lose.
        return file.read(len(OPENING)) in (b"", OPENING.encode())
