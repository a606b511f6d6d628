"""Searching bytes for an agent's private numbers, as doubles or as text."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ...agents.arrays import Array
from ...agents.local.part import Part
from ...agents.terms.checks import is_sparse
from ..observers.knowledge import sets_of

# A number with fewer digits turns up by chance, so it counts only in a run of three.
_DIGITS = 5
_RUN = 3
_TEXT = re.compile(rb"[0-9][-+0-9.eE,;\s]{5,}")
_NUMBER = re.compile(rb"([0-9]+\.?[0-9]*)(?:[eE][-+]?[0-9]{1,3})?")
# A log's date and hour would pass for a run of three small numbers.
_TIMESTAMP = re.compile(rb"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:,\d{3})?")
_BYTES_A_PASS = 2**22
_MAGNITUDE = np.uint64(2**63 - 1)


def private_arrays(part: Part) -> Iterator[Array]:
    """Yield all of an agent's numbers, a matrix both by rows and by columns."""
    members: list[object] = [part.anchor]
    for term in (*part.objective, *sets_of(part)):
        members += [term.affine.matrix, term.affine.offset]
        members += vars(term.atom).values()
    for member in members:
        array = member.data if is_sparse(member) else member  # type: ignore[attr-defined]
        if isinstance(array, float | np.ndarray) and np.asarray(array).dtype.kind == "f":
            yield np.ravel(array)
            if np.ndim(array) == 2:
                yield np.ravel(np.transpose(array))


class Needles:
    """The telling numbers and runs among some arrays, less those that are in `known` too.

    Signs are ignored, so that x − offset at x = 0 is found as well.
    """

    def __init__(self, arrays: Iterable[Array], known: Iterable[Array] = ()) -> None:
        arrays, known = [np.abs(a) for a in arrays], [np.abs(a) for a in known]
        numbers = np.setdiff1d(_joined(arrays), _joined(known))
        numbers = numbers[np.isfinite(numbers) & (numbers > 0)]
        is_telling = [float(f"{number:.{_DIGITS - 1}g}") != number for number in numbers.tolist()]
        self.singles = numbers[np.array(is_telling, bool)]
        self._singles = set(self.singles.tolist())
        self.runs = {run for run in _runs(arrays) - _runs(known) if self._singles.isdisjoint(run)}
        starts = [run[0] for run in self.runs]
        self._bits = np.union1d(self.singles, starts).view(np.uint64)
        self._sieve = np.zeros(2**20, bool)
        self._sieve[_hash(self._bits)] = True

    def __len__(self) -> int:
        return len(self._singles) + len(self.runs)

    def find(self, pieces: Sequence[bytes]) -> set[tuple[float, ...]]:
        """Return the numbers, each as a tuple of one, and the runs that occur."""
        data = b"\xff".join(pieces)
        return self._as_doubles(data) | self._as_text(data) if len(self) else set()

    def without(self, found: set[tuple[float, ...]]) -> set[tuple[float, ...]]:
        """Return those of another's findings that are not among these needles."""
        return {each for each in found - self.runs if each[0] not in self._singles}

    def _as_doubles(self, data: bytes) -> set[tuple[float, ...]]:
        found: set[tuple[float, ...]] = set()
        # NumPy writes little-endian doubles, and msgpack big-endian ones with a byte between.
        for order, stride in (("<", 8), (">", 9)):
            words = np.ndarray(max(len(data) - 7, 0), f"{order}u8", data, strides=(1,))
            for start in range(0, words.size, _BYTES_A_PASS):
                bits = words[start : start + _BYTES_A_PASS] & _MAGNITUDE
                sifted = np.flatnonzero(self._sieve[_hash(bits)])
                for at in start + sifted[np.isin(bits[sifted], self._bits)]:
                    run = words[at : at + _RUN * stride : stride] & _MAGNITUDE
                    found |= self._among(run.view(float).tolist())
        return found

    def _among(self, run: list[float]) -> set[tuple[float, ...]]:
        if run[0] in self._singles:
            return {(run[0],)}
        return {tuple(run)} if tuple(run) in self.runs else set()

    def _as_text(self, data: bytes) -> set[tuple[float, ...]]:
        found: set[tuple[float, ...]] = set()
        for stretch in _TEXT.findall(_TIMESTAMP.sub(b"@", data)):
            matches = list(_NUMBER.finditer(stretch))
            numbers = [float(match[0]) for match in matches]
            for index, match in enumerate(matches):
                if b"." in match[1] or len(match[1]) > _DIGITS + 1:
                    found |= self._rounding_to(numbers[index], match[1])
                found |= self.runs & {tuple(numbers[index : index + _RUN])}
        return found

    def _rounding_to(self, number: float, mantissa: bytes) -> set[tuple[float, ...]]:
        """Text may be rounded. Short text counts only where it is the whole number."""
        digits = len(mantissa.replace(b".", b"").lstrip(b"0"))
        at = self.singles.searchsorted(number)
        near = self.singles[max(at - 1, 0) : at + 1].tolist()
        if digits <= _DIGITS + 1:
            return {(each,) for each in near if each == number}
        return {(each,) for each in near if float(f"{each:.{min(digits, 17)}g}") == number}


def _hash(bits: NDArray[np.uint64]) -> NDArray[np.intp]:
    return (bits * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(44)).view(np.intp)


def _joined(arrays: Sequence[Array]) -> Array:
    return np.concatenate([np.empty(0), *arrays])


def _runs(arrays: Sequence[Array]) -> set[tuple[float, ...]]:
    """Return the runs that are no pattern: three different numbers, unevenly spaced and not 0.

    Rising whole numbers are left out too, since requests list variables and cells that way.
    """
    return {
        (a, b, c)
        for numbers in (array.tolist() for array in arrays)
        for a, b, c in zip(numbers, numbers[1:], numbers[2:], strict=False)
        if len({0.0, np.inf, a, b, c}) == _RUN + 2
        and a - b != b - c
        and not (a < b < c and a % 1 == b % 1 == c % 1 == 0)
    }
