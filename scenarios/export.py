"""Write scenarios and private parts as self-contained folders. No file is ever overwritten."""

import io
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..agents.errors import InputError
from .arrays import is_sparse, names_file
from .files import locate, reading
from .messages import at
from .public import require_writable, settings_tree
from .scenario import AgentSpec, Scenario
from .schema import ARRAY_KEYS, LEDGER_SUFFIX
from .tables.frames import Frame
from .usercode import local_modules
from .values import FORMAT

# A path in the new folder, and its bytes or the file to copy there.
Files = dict[Path, bytes | Path]

PART_FILE = "part.toml"

_MOST_INLINE = 64
_SUFFIX = re.compile(
    r"\.([ct]sv|txt|np[yz]|xls[xm]?|ods|parquet|dta|z?sav|sas7bdat|xpt)(\.gz)?$", re.IGNORECASE
)
_ARRAY_KEYS = (*ARRAY_KEYS, "anchor", "start", "constant")


def write_private(spec: AgentSpec, variables: tuple[str, ...] | int, folder: str | Path) -> Path:
    """Write part.toml and the files that it names, and return its path.

    The files are copied unread, so the result holds for any `variables` that `spec` holds for.
    """
    write_files(_private_files(spec), folder)
    return Path(folder) / PART_FILE


def write_scenario(scenario: Scenario, folder: str | Path) -> Path:
    """Write scenario.toml and one subfolder an agent, and return the scenario's path."""
    require_writable(scenario.settings)
    packer = _Packer(Path())
    tree = settings_tree(scenario.settings)
    if scenario.settings.start is not None:
        tree["method"]["start"] = packer.pack("start", scenario.settings.start)
    files = packer.files
    tree["agents"] = []
    for number, spec in enumerate(scenario.agents, 1):
        home = Path("agents", f"{number:02}-{_safe(spec.name)}")
        files.update({home / path: content for path, content in _private_files(spec).items()})
        tree["agents"].append({"name": spec.name, "file": (home / PART_FILE).as_posix()})
    files[Path("scenario.toml")] = tomli_w.dumps(tree).encode()
    write_files(files, folder)
    return Path(folder) / "scenario.toml"


def write_files(files: Files, folder: str | Path) -> None:
    """Write all of the files, or none if one of them exists."""
    targets = {Path(folder) / path: content for path, content in files.items()}
    written: list[Path] = []
    try:
        for target in targets:
            if target.exists() or target.is_symlink():
                raise InputError(f"{target} exists; nothing was written. Choose another folder")
        for target, content in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("xb") as output:
                written.append(target)
                if isinstance(content, bytes):
                    output.write(content)
                else:
                    with content.open("rb") as original:
                        shutil.copyfileobj(original, output)
    except OSError as error:
        for target in written:
            target.unlink(missing_ok=True)
        raise InputError(f"{error.filename or folder}: {error.strerror}") from None


def _safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:64]


def _private_files(spec: AgentSpec) -> Files:
    packer = _Packer(spec.folder)
    with at(spec.place):
        tree = {"format": FORMAT, **packer.pack("", spec.private)}
    return {**packer.files, Path(PART_FILE): tomli_w.dumps(tree).encode()}


class _Packer:
    """Turns a private tree into plain TOML values, and gathers the files that they name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._copies: dict[Path, str] = {}
        self.files: Files = {}

    def pack(self, key: str, value: Any) -> Any:
        if key in ("object", "model"):
            return self._code(value, self._folder)
        if key == "method":
            folder = (self._folder.resolve() / value.get("folder", "")).resolve()
            return {"object": self._code(value["object"], folder)}
        if isinstance(value, Frame):
            raise InputError(f"{key}: a frame cannot be written; save it as CSV and name the file")
        if key == "ledger":
            return self._ledger(value)
        if key in ("data", "file") or (key in _ARRAY_KEYS and names_file(value)):
            return self._copy(locate(self._folder, value))
        if key in _ARRAY_KEYS and not isinstance(value, str):
            return self._array(key, value)
        if isinstance(value, Mapping):
            return {name: self.pack(name, entry) for name, entry in value.items()}
        if isinstance(value, list):
            return [self.pack("", entry) for entry in value]
        return value.tolist() if isinstance(value, np.ndarray) else value

    def _array(self, key: str, value: Any) -> Any:
        buffer = io.BytesIO()
        if is_sparse(value):
            from scipy import sparse

            sparse.save_npz(buffer, value.tocsr())
            return self._add(key, ".npz", buffer.getvalue())
        array = np.asarray(value, dtype=np.float64)
        if array.size <= _MOST_INLINE:
            return array.tolist()
        np.save(buffer, array)
        return self._add(key, ".npy", buffer.getvalue())

    def _copy(self, path: Path) -> str:
        with reading(path):
            path_itself = path.resolve()
        if path_itself not in self._copies:
            # Only a table may have any name, and its content tells its format.
            found = _SUFFIX.search(path.name)
            stem, suffix = (path.name[: found.start()], found[0]) if found else (path.stem, ".csv")
            self._copies[path_itself] = self._add(_safe(stem), suffix, path)
        return self._copies[path_itself]

    def _add(self, stem: str, suffix: str, content: bytes | Path) -> str:
        # Some file systems ignore case.
        taken = {str(path).casefold() for path in self.files}
        name, number = stem + suffix, 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}{suffix}"
        self.files[Path(name)] = content
        return name

    def _code(self, reference: object, folder: Path) -> str:
        if not isinstance(reference, str):
            raise InputError('a Python object cannot be written; name it as "module:name"')
        for path in local_modules(reference, folder):
            source = (folder / path).resolve()
            if self.files.setdefault(path, source) != source:
                raise InputError(f"the method and this part each have a {path}; rename one")
        return reference

    def _ledger(self, name: str) -> str:
        """Carry over what was spent. A ledger that is named by its full path stays where it is."""
        if Path(name).is_absolute():
            return name
        copy = Path(Path(PART_FILE).stem + LEDGER_SUFFIX)
        if (ledger := locate(self._folder, name)).exists():
            self.files[copy] = ledger
        return copy.name
