"""The secrets, and how far a guess is from each."""

from collections.abc import Sequence

import numpy as np

from ...agents.arrays import Array
from ...agents.errors import InputError
from ...agents.local.part import Part
from ...agents.methods.base import DENSE_LIMIT
from ...agents.terms.checks import is_sparse
from ...agents.terms.term import Term
from ..observers.knowledge import (
    LIKELIHOODS,
    PLANES,
    kind_of,
    sets_of,
    weights_of,
)
from .scores import CLOSE, score

_LIMITS = ("lower", "upper", "bound", "value", "radius", "total")
_MOST_BLIND_ROWS, _MOST_ENTRIES = 2000, 1_000_000


def _relative(guess: Array, truth: Array) -> Array:
    """Errors relative to each number, or for a zero to a hundredth of the largest."""
    size = np.where(truth == 0, CLOSE * np.abs(truth).max(initial=0.0) or 1.0, np.abs(truth))
    return np.asarray(np.abs(guess - truth) / size)


class Secret:
    """A flat list of numbers. `errors` gives one for each, NaN where nothing was guessed."""

    # One error below this cannot be luck.
    telling = 0.0

    def __init__(self, truth: Array, others: Sequence[Array], default: float) -> None:
        self.truth, self._others, self._default = truth, others, default

    def errors(self, guess: Array) -> Array:
        _require(guess.shape == self.truth.shape, guess, f"{self.truth.shape}")
        return _relative(guess, self.truth)

    def pooled_errors(self, candidates: Array) -> Array:
        return np.asarray(np.fmin.reduce(_relative(candidates, self.truth), axis=0))

    def blind_guesses(self) -> list[Array]:
        """The default, and what is typical of the other agents' numbers."""
        guesses = [np.full(self.truth.shape, self._default)]
        if alike := [other for other in self._others if other.shape == self.truth.shape]:
            guesses.append(np.median(alike, axis=0))
        if (pool := np.concatenate([np.empty(0), *self._others])).size:
            guesses.append(np.full(self.truth.shape, np.median(pool)))
        return guesses

    def blind_errors(self) -> Array:
        tried = [self.errors(guess) for guess in self.blind_guesses()]
        return max(tried, key=lambda errors: (score(errors).share, -(score(errors).error or 0.0)))


def _require(fits: bool, guess: Array, wanted: str) -> None:
    if not fits:
        raise InputError(f"a guess has shape {guess.shape}, but the secret needs {wanted}")


class _Offsets(Secret):
    telling = 1e-10


class _Subgradient(Secret):
    """A guess is a point y and a slope g. g ∈ ∂f(y) just when Prox_{γ f}(y + γ g) = y."""

    def __init__(self, part: Part, others: Sequence[Part], start: Array) -> None:
        self._part, self._parts, self._start = part, others, start
        self._used = np.zeros(part.size, bool)
        for term in part.objective:
            self._used[slice(None) if term.affine.on is None else term.affine.on] = True
        self.truth = np.flatnonzero(self._used).astype(float)

    def errors(self, guess: Array) -> Array:
        _require(guess.shape == (2, self._part.size), guess, f"(2, {self._part.size})")
        point, slope = guess[0], np.where(np.isfinite(guess[1]), guess[1], 0.0)
        if not np.isfinite(point).all() or np.abs(guess[np.isfinite(guess)]).max() > 1e60:
            return np.full(self.truth.size, np.inf)
        # Short enough to leave the slope as it is, and long enough to reach a kink that y is on.
        gamma = 1e-5 * (1 + np.abs(point).max()) / (np.abs(slope).max() or 1.0)
        moved = point + gamma * slope
        truth = (moved - self._part.prox(moved, gamma)) / gamma
        return _relative(guess[1][self._used], truth[self._used])

    def blind_guesses(self) -> list[Array]:
        """Zero, and the median of the other agents' slopes at the start."""
        x, gamma = np.append(self._start, np.zeros(self._part.private.count)), 1e-5
        alike = [part for part in self._parts if part.size == x.size]
        slopes = [(x - part.prox(x, gamma)) / gamma for part in alike] or [np.zeros(x.size)]
        return [np.array([x, np.zeros(x.size)]), np.array([x, np.median(slopes, axis=0)])]


class _Directions(Secret):
    """Rows, each known up to a factor. Each is matched with the nearest row of a guess."""

    telling = 1e-4

    def errors(self, guess: Array) -> Array:
        width = self.truth.shape[1]
        _require(guess.ndim == 2 and guess.shape[1] == width, guess, f"(any, {width})")
        return np.array(
            [np.fmin.reduce(self._gaps(row, guess), initial=np.inf) for row in self.truth]
        )

    def _gaps(self, row: Array, guess: Array) -> Array:
        """The distance between unit vectors."""
        unit, units = row / np.linalg.norm(row), guess / np.linalg.norm(guess, axis=1)[:, None]
        return np.asarray(
            np.linalg.norm(np.copysign(1, units @ unit)[:, None] * units - unit, axis=1)
        )

    def blind_guesses(self) -> list[Array]:
        """Ones, and all of the other agents' rows."""
        ones = np.vstack([self.truth[:1] != 0, np.ones(self.truth.shape[1])])
        return [np.vstack([ones, *self._others])[:_MOST_BLIND_ROWS]]


class Rows(_Directions):
    def _gaps(self, row: Array, guess: Array) -> Array:
        """The largest relative error in the row, since its columns have units of their own."""
        asked = ~np.isnan(row)
        row, guess = row[asked], guess[:, asked]
        used = row != 0
        factors = np.median(guess[:, used] / row[used], axis=1, keepdims=True)
        return np.asarray(_relative(guess / factors, row).max(axis=1))


class _Gram(Secret):
    """The upper triangle of AᵀA, up to a factor."""

    def __init__(self, truth: Array, others: Sequence[Array]) -> None:
        self._entries, self._matrices = np.triu(truth) != 0, others
        self.truth = truth[self._entries]

    def errors(self, guess: Array) -> Array:
        _require(guess.shape == self._entries.shape, guess, f"{self._entries.shape}")
        ratios = guess[self._entries] / self.truth
        # The factor is fitted, so the entry that fixes it does not count.
        return np.delete(np.abs(ratios / ratios[0] - 1), 0)

    def blind_guesses(self) -> list[Array]:
        return [
            np.ones(self._entries.shape),
            *self._matrices,
            sum(self._matrices, 0 * self._entries),
        ]


class _Pattern(Secret):
    """The pairs i < j of variables that share a row. A wrong pair counts against all the others."""

    def errors(self, guess: Array) -> Array:
        _require(guess.ndim == 2 and guess.shape[1] == 2, guess, "(any, 2)")
        truth, guessed = _as_numbers(self.truth), _as_numbers(guess)
        wrong = np.mean(~np.isin(guessed, truth)) if guessed.size else 1.0
        return np.where(np.isin(truth, guessed), wrong, np.nan)

    def pooled_errors(self, candidates: Array) -> Array:
        return np.where(np.isin(_as_numbers(self.truth), _as_numbers(candidates)), 0.0, np.nan)

    def blind_guesses(self) -> list[Array]:
        return [np.empty((0, 2)), *self._others]


def _as_numbers(pairs: Array) -> Array:
    return np.asarray(pairs @ [2.0**26, 1.0])


def _joined(pieces: Sequence[Array], width: int | None = None) -> Array:
    return np.concatenate([np.empty(0 if width is None else (0, width)), *pieces])


def _weights(part: Part) -> Array:
    return _joined([weights_of(term) for term in part.objective])


def _offsets(part: Part) -> Array:
    plain = [term.affine for term in part.objective if term.affine.matrix is None]
    return _joined([affine.offset for affine in plain if affine.offset is not None])


def _limits(part: Part) -> Array:
    found = [getattr(term.atom, key, []) for term in sets_of(part) for key in _LIMITS]
    limits = _joined([np.atleast_1d(each) for each in found])
    return limits[np.isfinite(limits)]


def _normals(part: Part) -> Array:
    planes = [term for term in sets_of(part) if kind_of(term) in PLANES]
    rows = [term.affine.adjoint(vars(term.atom)["unit"])[None] for term in planes]
    return _without_zero_rows(_joined(rows, part.size))


def _table(term: Term) -> Array:
    """Return the rows (a, b), where the term depends on ⟨a, x⟩ − b.

    Logistic and Poisson losses hold their outcomes only in one sum over all rows. So b is NaN
    there, and the covariates alone count as the row.
    """
    affine = term.affine
    table = np.zeros((affine.rows, affine.size + 1))
    columns = np.arange(affine.size) if affine.on is None else affine.on
    table[:, columns] = affine.matrix.toarray() if is_sparse(affine.matrix) else affine.matrix
    hides_outcome = kind_of(term) in LIKELIHOODS
    table[:, -1] = np.nan if hides_outcome else getattr(term.atom, "labels", 0.0)
    table[:, -1] += 0.0 if affine.offset is None else affine.offset
    return table


def rows_of(part: Part) -> Array:
    tables = [_table(term) for term in part.objective if term.affine.matrix is not None]
    return _without_zero_rows(_joined(tables, part.size + 1))


def _without_zero_rows(rows: Array) -> Array:
    return np.asarray(rows[np.nan_to_num(rows).any(axis=1)])


def _pattern(part: Part) -> Array:
    from scipy import sparse

    pairs = []
    for affine in (term.affine for term in (*part.objective, *sets_of(part))):
        if affine.matrix is not None:
            used = sparse.csr_array(affine.matrix != 0, dtype=float)
            cells = np.column_stack((used.T @ used).nonzero())
            pairs.append(cells if affine.on is None else affine.on[cells])
    joined = _joined(pairs, 2)
    return np.unique(joined[joined[:, 0] < joined[:, 1]], axis=0)


def can_score_rows(part: Part) -> bool:
    """Each row is compared with every guess, as a dense vector over the shared variables."""
    rows = sum(term.affine.rows for term in part.objective if term.affine.matrix is not None)
    planes = sum(kind_of(term) in PLANES for term in sets_of(part))
    return (rows + planes) * part.size <= (0 if part.private.count else _MOST_ENTRIES)


def _of_rows(part: Part, others: Sequence[Part]) -> dict[str, Secret]:
    others = [other for other in others if other.size == part.size and can_score_rows(other)]
    rows, other_rows = rows_of(part), [rows_of(other) for other in others]
    secrets: dict[str, Secret] = {
        "rows": Rows(rows, other_rows, 1.0),
        "normals": _Directions(_normals(part), [_normals(other) for other in others], 1.0),
    }
    if rows.size and 1 < part.size <= DENSE_LIMIT:
        own, *theirs = (table[:, :-1].T @ table[:, :-1] for table in (rows, *other_rows))
        if np.count_nonzero(own) > 1:
            secrets["gram"] = _Gram(own, theirs)
    return secrets


def secrets_of(part: Part, others: Sequence[Part], start: Array, method: str) -> dict[str, Secret]:
    """Return the secrets that this part has before any run."""
    secrets = {
        "subgradient": _Subgradient(part, others, start),
        "weights": Secret(_weights(part), [_weights(other) for other in others], 1.0),
        "offsets": _Offsets(_offsets(part), [_offsets(other) for other in others], 0.0),
        "limits": Secret(_limits(part), [_limits(other) for other in others], 0.0),
        **(_of_rows(part, others) if can_score_rows(part) else {}),
    }
    if method == "halpern" and part.anchor.any():
        secrets["anchor"] = Secret(part.anchor, [other.anchor for other in others], 0.0)
    return {name: secret for name, secret in secrets.items() if secret.truth.size}


def pattern_secret(part: Part, others: Sequence[Part]) -> dict[str, Secret]:
    own = _pattern(part)
    return (
        {"pattern": _Pattern(own, [_pattern(other) for other in others], 0.0)} if own.size else {}
    )
