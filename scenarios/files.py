"""Open users' files: size limits, encodings and TOML."""

import codecs
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..agents.errors import InputError
from .messages import at

LARGEST_DATA_FILE = 2**30
LARGEST_TOML_FILE = 2**25

# How each kind of file begins. A name may be wrong, and `deploy` does not keep it.
_KINDS = {
    "zip": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "gzip": rb"\x1f\x8b",
    "Parquet": rb"PAR1\x15",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "XPORT": rb"HEADER RECORD\*{7}LIB",
}
_KIND_BYTES = 32
# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp874", "cp932", "cp936", "cp949", "cp950", "cp850", "mac-roman"),
)


def locate(folder: Path, name: str) -> Path:
    """Return the path that a scenario in `folder` means, which may have Windows separators."""
    if "\0" in name:
        raise InputError("a path cannot hold a NUL character")
    return folder / name.replace("\\", "/")


@contextmanager
def reading(path: Path, limit: int = LARGEST_DATA_FILE) -> Iterator[None]:
    """Check that `path` is a file within `limit` bytes, and name it in errors raised inside."""
    with at(path):
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise InputError("not a regular file")
            if status.st_size > limit:
                raise InputError(f"the file is larger than the limit of {limit >> 20:,} MiB")
            yield
        except OSError as error:
            raise InputError(f"cannot read the file: {error.strerror or error}") from None


def file_kind(path: Path) -> str | None:
    """Return a key of _KINDS, or None for what may be text."""
    with path.open("rb") as file:
        return _kind(file.read(_KIND_BYTES))


def _kind(head: bytes) -> str | None:
    return next((kind for kind, mark in _KINDS.items() if re.match(mark, head)), None)


def encodings(head: bytes) -> tuple[str, ...]:
    """Return the encodings that a file which begins with `head` may have, likeliest first."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return (encoding,)
    if kind := _kind(head):
        what = "a workbook or an archive" if kind in ("zip", "xls") else f"a {kind} file"
        raise InputError(f"this is {what}, not text; save it as CSV")
    if b"\0" in head:
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) <= 4 * min(even, odd) or max(even, odd) < len(head) / 8:
            raise InputError("this is not a text file")
        return ("utf-16-le" if odd > even else "utf-16-be",)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # One stray byte in a note does not change how the header is spelt.
        return (*_CODE_PAGES, "utf-8")
    return ("utf-8",)


def read_toml(path: str | Path) -> dict[str, Any]:
    """Read TOML in UTF-8 or UTF-16, with any line endings."""
    import tomllib

    path = Path(path)
    with reading(path, LARGEST_TOML_FILE):
        raw = path.read_bytes()
        candidates = encodings(raw)
        try:
            # Nothing tells which code page a name is in, so only Unicode is accepted.
            text = raw.decode(candidates[0] if len(candidates) == 1 else "utf-8")
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line}: not valid Unicode; save the file as UTF-8") from None
        try:
            return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        except ValueError as error:
            raise InputError(f"not valid TOML: {error}{_toml_hint(text, error)}") from None
        except RecursionError:
            raise InputError("not valid TOML: nested too deeply") from None


def _toml_hint(text: str, error: ValueError) -> str:
    if "Unescaped" in str(error) or "hex value" in str(error):
        return "; write paths with / or put them in 'single quotes'"
    if any(quote in text for quote in "“”‘’"):
        return "; the file has curly quotes, and TOML needs straight ones"
    if "\xa0" in text:
        return "; the file has no-break spaces, and TOML needs plain ones"
    return ""
