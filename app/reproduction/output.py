"""The folder that the experiment is written to."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from ..agents.errors import InputError
from ..protocol.storage import write_atomically
from .experiment import Experiment
from .figures import case_figure, error_figure
from .tables import TITLE, account, curves_csv

FILES = ("tables.txt", "curves.csv", "consistent.png", "inconsistent.png", "gap.png")


def claim_folder(folder: Path) -> None:
    """Before the long run, refuse a read-only folder, or one with the user's files in the way."""
    tables = folder / FILES[0]
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
        if tables.is_file() and tables.read_bytes().startswith(TITLE.encode()):
            return
        for name in FILES:
            if (folder / name).exists():
                raise InputError(f"{folder / name} would be overwritten; choose another --out")


def write_experiment(folder: Path, experiment: Experiment) -> None:
    contents = (
        account(experiment).encode(),
        curves_csv(experiment).encode(),
        case_figure(experiment, consistent=True),
        case_figure(experiment, consistent=False),
        error_figure(experiment),
    )
    with _writing(folder):
        for name, content in zip(FILES, contents, strict=True):
            write_atomically(folder / name, content, mode=0o666)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
