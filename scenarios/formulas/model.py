"""The columns of a fit's design matrix: their names, their bounds and their values."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product

import numpy as np

from ...agents.arrays import Array
from ...agents.errors import InputError
from ...agents.settings import Column, Fit
from ..messages import at, shown
from ..tables.columns import Columns
from .evaluation import Cells, Interval, bounds_of, combine, evaluate, spline_basis, spline_width
from .expressions import Expression, column_of, parse_condition, parse_factor
from .syntax import check_size

SITE = "site"
INTERCEPT = "intercept"


@dataclass(frozen=True)
class Factor:
    name: str
    expression: Expression
    levels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Variable:
    """A product. Each factor gives its value, a level's indicator or one of its splines."""

    name: str
    factors: tuple[tuple[Factor, int], ...]


class Model:
    """A fit's formula and subset, made ready to apply. It follows from public settings alone."""

    def __init__(self, fit: Fit, columns: Columns) -> None:
        self.fit, self.columns = fit, with_sites(columns, fit.sites)
        with at("formula"):
            self.time, self.target = self._outcome()
            self.terms = [tuple(map(self._factor, term)) for term in fit.formula.terms]
            self.offsets = [self._factor(text).expression.args[0] for text in fit.formula.offsets]
            # `places` says where each term's variables lie.
            self.variables, self.places = self._code_terms()
        with at("subset"):
            self.subset = None if fit.subset is None else parse_condition(fit.subset, self.columns)
        # The loss's keys that name a column.
        self.keys = {
            key: column_of(name, {}) for key, name in fit.keys.items() if isinstance(name, str)
        }

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @property
    def predictors(self) -> list[Expression]:
        """All that the linear predictor depends on."""
        factors = (factor.expression for term in self.terms for factor in term)
        return [*dict.fromkeys(factors), *self.offsets]

    @property
    def expressions(self) -> list[Expression]:
        """All that a row must give to be fitted."""
        return [*filter(None, [self.time]), self.target, *self.predictors, *self.keys.values()]

    def _factor(self, text: str) -> Factor:
        expression = parse_factor(text, self.columns)
        if expression.op == "category":
            levels = self.columns[expression.column].levels
            return Factor(expression.column, expression, levels or ())
        return Factor(text.strip("`") if expression.column else text, expression)

    def _outcome(self) -> tuple[Expression | None, Expression]:
        time, target = None, parse_factor(self.fit.formula.target, self.columns)
        if target.op == "surv":
            time, target = target.args
        if (time is None) == (self.fit.loss == "cox"):
            raise InputError('the outcome surv(time, event) and loss = "cox" need each other')
        if target.op in ("bs", "offset", "surv"):
            raise InputError(f"{target.op}(...) cannot be the outcome")
        if target.op == "category" and len(self.columns[target.column].levels or ()) != 2:
            raise InputError(
                f"the outcome {shown(target.column)} needs two levels; to set one level against "
                f"the others, write I({target.column} == '...')"
            )
        return time, target

    def _code_terms(self) -> tuple[list[Variable], list[slice]]:
        """Give each term the columns that no earlier one spans, so that none is redundant.

        For the same numeric factors, the products of contrasts of each set of categories span a
        space of their own. This is the rule of patsy and formulaic.
        """
        spanned: set[tuple[frozenset[Factor], frozenset[Factor]]] = set()
        if self.fit.loss == "cox":
            # The baseline hazards span these.
            site = [self._factor(SITE)] if self.fit.sites else []
            spanned = {(frozenset(), frozenset()), (frozenset(), frozenset(site))}
            if site and tuple(site) in self.terms:
                raise InputError(
                    "cox gives each site a baseline hazard of its own, which leaves nothing for "
                    "the term site; remove it, and write age + age:site for a slope by site"
                )
        variables: list[Variable] = []
        places = []
        for term in self.terms:
            start = len(variables)
            categories = [factor for factor in term if factor.levels]
            numeric = frozenset(term).difference(categories)
            wanted = [one for one in _subsets(categories) if (numeric, one) not in spanned]
            spanned.update((numeric, one) for one in wanted)
            for first_levels in _merge(wanted):
                factors = [one for one in term if one in numeric or one in first_levels]
                choices = [_choices(one, first_levels.get(one, 0)) for one in factors]
                check_size(len(variables) + math.prod(map(len, choices)))
                variables += _variables(factors, choices)
            places.append(slice(start, len(variables)))
        _check_names([variable.name for variable in variables])
        return variables, places

    def matrix(self, cells: Cells, rows: int) -> Array:
        """Return the design matrix, with NaN or ±inf where a product has no finite value."""
        values = {
            factor: (spline_basis if factor.expression.op == "bs" else evaluate)(
                factor.expression, cells
            )
            for factor in {factor for term in self.terms for factor in term}
        }
        matrix = np.ones((len(self.variables), rows))
        with np.errstate(over="ignore", invalid="ignore"):
            for column, variable in zip(matrix, self.variables, strict=True):
                for factor, index in variable.factors:
                    own = values[factor]
                    column *= (
                        own == index if factor.levels else own[:, index] if own.ndim > 1 else own
                    )
        return np.ascontiguousarray(matrix.T)

    def offset(self, cells: Cells) -> Array | None:
        offsets = [evaluate(offset, cells) for offset in self.offsets]
        return reduce(np.add, offsets) if offsets else None

    def column_bounds(self) -> Array:
        """Return the public (lower, upper) of each column of the matrix, as [privacy] needs."""
        products = ([factor.expression for factor, _ in one.factors] for one in self.variables)
        return np.array([self._bounds("*", factors) for factors in products])

    def outcome_bounds(self) -> tuple[Interval | None, dict[str, Interval]]:
        """Return the public bounds of what the loss takes as its target, and of its other keys."""
        fit, offsets = self.fit, self.offsets
        given = {
            key: self.keys.get(key) or Expression("number", numbers=(float(value),))
            for key, value in fit.keys.items()
            if key in ("weights", "trials", "exposure")
        }
        keys = {key: _from_zero(self._bounds("+", [value])) for key, value in given.items()}
        if fit.loss in ("logistic", "hinge"):
            self._bounds("+", offsets)
            return None, keys
        if fit.loss != "poisson":
            shifts = [Expression("negative", (offset,)) for offset in offsets]
            return self._bounds("+", [self.target, *shifts]), keys
        factors = [Expression("exp", (one,), text=f"exp({one.text})") for one in offsets]
        factors += filter(None, [given.get("exposure")])
        keys["exposure"] = _from_zero(self._bounds("*", factors))
        return _from_zero(self._bounds("+", [self.target])), keys

    def _bounds(self, op: str, expressions: Sequence[Expression]) -> Interval:
        """Return the bounds of a sum or a product."""
        total = (1.0, 1.0) if op == "*" else (0.0, 0.0)
        for expression in expressions:
            own = bounds_of(expression, self.columns)
            if own is None or (combined := combine(op, total, own)) is None:
                raise _unbounded(expression, self.columns)
            total = combined
        return total


def with_sites(columns: Columns, sites: Sequence[str]) -> Columns:
    return {**columns, SITE: Column(levels=tuple(sites))} if sites else columns


def columns_in(expressions: Sequence[Expression]) -> list[str]:
    return [*dict.fromkeys(name for expression in expressions for name in expression.columns)]


def _subsets(factors: Sequence[Factor]) -> Iterator[frozenset[Factor]]:
    for size in range(len(factors) + 1):
        yield from map(frozenset, combinations(factors, size))


def _merge(wanted: Sequence[frozenset[Factor]]) -> list[dict[Factor, int]]:
    """Return each block's categories with their first level: 1 for contrasts, and 0 for all.

    A block and the same block times a category's contrasts are that block times all its levels.
    """
    blocks: list[dict[Factor, int]] = []
    for categories in wanted:
        block = dict.fromkeys(categories, 1)
        while smaller := [
            one for one in blocks if len(one) + 1 == len(block) and one.items() <= block.items()
        ]:
            (added,) = block.keys() - smaller[0].keys()
            if block[added] == 0:
                break
            blocks.remove(smaller[0])
            block[added] = 0
        blocks.append(block)
    return blocks


def _choices(factor: Factor, first_level: int) -> range:
    if factor.levels:
        return range(first_level, len(factor.levels))
    return range(spline_width(factor.expression) if factor.expression.op == "bs" else 1)


def _variables(factors: Sequence[Factor], choices: Sequence[range]) -> Iterator[Variable]:
    # As in R, the first factor varies fastest.
    for backwards in product(*reversed(choices)):
        chosen = tuple(zip(factors, reversed(backwards), strict=True))
        yield Variable(":".join(_name(*one) for one in chosen) or INTERCEPT, chosen)


def _name(factor: Factor, index: int) -> str:
    if factor.levels:
        return f"{factor.name}={factor.levels[index]}"
    return f"{factor.name}[{index + 1}]" if factor.expression.op == "bs" else factor.name


def _check_names(names: Sequence[str]) -> None:
    if not names:
        raise InputError("it leaves no variable to fit")
    if twice := [name for index, name in enumerate(names) if name in names[:index]]:
        raise InputError(f"two variables would be named {shown(twice[0])}; rename the column")


def _from_zero(bounds: Interval) -> Interval:
    """A row with a negative count, exposure or weight is dropped."""
    return max(bounds[0], 0.0), max(bounds[1], 0.0)


def _unbounded(expression: Expression, columns: Columns) -> InputError:
    while bounds_of(expression, columns) is None and (
        inner := [one for one in expression.args if bounds_of(one, columns) is None]
    ):
        expression = inner[0]
    if expression.op == "column" and bounds_of(expression, columns) is None:
        return InputError(
            f"[privacy] needs public `bounds` or `levels` under [columns] for "
            f"{shown(expression.column)}. Take them from what is commonly known, not from the rows"
        )
    return InputError(
        f"[privacy] needs bounds for every term, and those under [columns] give none for "
        f"{shown(expression.text)}; narrow them, or remove the term"
    )
