"""A site's figures on how well a fit matches its rows: the likelihood, and the rows' scores."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....local.part import Part
from ....terms.functions import Logistic, Poisson, SumSquares
from ....terms.functions.cox import Cox
from ....terms.term import Term
from . import ops
from .basis import Basis


class TableLoss(NamedTuple):
    """The loss that [fit] made of a site's table."""

    term: Term
    clusters: np.ndarray | None

    @classmethod
    def of(cls, part: Part) -> "TableLoss | None":
        """Return None outside a [fit], and for a site without rows."""
        reading = part.reading
        if reading is None or reading.model is None or not reading.file_rows.size:
            return None
        return cls(part.objective[0], reading.model.clusters)

    def scores(self, x: Array, basis: Basis) -> Array:
        """Return the parts of the gradient, in the basis: a row for each row, or each cluster."""
        atom, affine = self.term.function, self.term.affine
        r, transform = affine.apply(x), np.zeros((affine.size, basis.size))
        transform[basis.variables] = basis.matrix
        columns = affine.linear(transform.T).T
        if isinstance(atom, Cox):
            scores = atom.scores(r, columns)
        else:
            scores = columns * atom.subgradient(r)[:, None]
        if self.clusters is None:
            return scores
        return np.array([np.bincount(self.clusters, column) for column in scores.T], float).T

    def cluster_count(self) -> int:
        if self.clusters is None:
            return 0
        return np.unique(self.clusters[counted_rows(self.term)]).size


def counted_rows(term: Term) -> np.ndarray:
    """Return which rows of a loss play a part: those with a weight, and trials or exposure."""
    atom = term.function
    if isinstance(atom, Cox):
        return atom.factors > 0
    return np.asarray(atom.derivatives(np.zeros(atom.size))[1]) > 0


def goodness(term: Term, x: Array) -> ops.Goodness:
    """The figures leave out `scale`. The log-likelihood has the constants that the loss omits."""
    from scipy.special import gammaln, xlogy

    atom, r = term.function, term.affine.apply(x)
    assert isinstance(atom, SumSquares | Logistic | Poisson | Cox)
    loss, w = float(atom.value(r)) / atom.scale, atom.weights
    if isinstance(atom, SumSquares):
        return ops.Goodness(0.5 * np.log(w[w > 0]).sum(), 2 * loss)
    if isinstance(atom, Cox):
        return ops.Goodness(-loss, events=int(np.count_nonzero(atom.events * w)))
    if isinstance(atom, Logistic):
        n, s, f = atom.trials, atom.successes, atom.failures
        saturated = w @ (xlogy(n, n) - xlogy(s, s) - xlogy(f, f))
        binomials = w @ (gammaln(n + 1) - gammaln(s + 1) - gammaln(f + 1))
        return ops.Goodness(binomials - loss, 2 * (loss - saturated))
    y, mu = atom.counts, atom.means(r)
    kernel = w @ xlogy(y, atom.exposure) - loss
    squares, positive = (y - mu) ** 2, mu > 0
    return ops.Goodness(
        log_likelihood=kernel - w @ gammaln(y + 1),
        deviance=2 * (w @ (xlogy(y, y) - y) - kernel),
        pearson=float(w[positive] @ (squares[positive] / mu[positive])),
        weight=w[positive].sum(),
        excess=float(w @ (squares - y)),
        excess_variance=2 * float((w * mu) @ (w * mu)),
    )
