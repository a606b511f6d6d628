"""Parse R's notation into terms. formulaic gives the tree, and evaluates none of it."""

import re
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from itertools import product
from types import ModuleType
from typing import Any

from ...agents.errors import InputError
from ...agents.settings import Formula
from ..messages import shown
from ..tables.columns import Columns
from .expressions import DEEPEST, Expression, parse_factor

LONGEST_FORMULA = 10_000
# Newton's method and [privacy] take as many.
MOST_VARIABLES = 500
MOST_FACTORS = 6
# Products of terms that one formula may form. They can be many where the terms stay few.
_MOST_PRODUCTS = 100_000

# Each term's factors, by their set. The order of both is that of the formula.
_Terms = dict[frozenset[str], tuple[str, ...]]

_ADVICE = {
    "/": "for a quotient write I(a / b), and for nesting a + a:b",
    ".": "it would mean other columns at each site; list them",
    "|": "there are no random effects",
    "~": "it stands once, after the outcome",
}


@cache
def _formulaic() -> ModuleType:
    """Import formulaic's parser alone. Its package would load pandas, for 0.5 s in each party."""
    if "formulaic" in sys.modules:
        return import_module("formulaic.parser")
    if (spec := find_spec("formulaic")) is None:
        raise InputError("a formula needs the package formulaic; install it with pip")
    sys.modules["formulaic"] = module_from_spec(spec)
    try:
        parser = import_module("formulaic.parser")
    finally:
        # Whoever imports formulaic later gets all of it.
        for name in [name for name in sys.modules if name.partition(".")[0] == "formulaic"]:
            del sys.modules[name]
    return parser


def _tree(text: str) -> Any:
    parser = _formulaic()
    tokens = []
    try:
        for token in parser.algos.tokenize(text):
            if token.kind.value != "operator":
                tokens.append(token)
                continue
            # Its own rules for a run of operators read "~ - -" as "+".
            for symbol in re.findall(r"\*\*|[+-]+|.", token.token):
                if symbol[0] in "+-":
                    symbol = "-" if symbol.count("-") % 2 else "+"
                if symbol not in ("~", "+", "-", "*", ":", "^", "**"):
                    raise _misplaced(symbol if token.token != "in" else "%in%")
                tokens.append(token.copy_with_attrs(token=symbol))
        return parser.algos.tokens_to_ast(tokens, parser.DefaultOperatorResolver())
    except InputError:
        raise
    except Exception as error:  # for some bad input it raises other errors than its own
        is_own = type(error).__name__ == "FormulaSyntaxError"
        cause = str(error).partition("\n")[0][:200] if is_own else "its brackets do not match"
        raise InputError(f"cannot be read: {cause}") from None


def _misplaced(symbol: str) -> InputError:
    advice = _ADVICE.get(symbol, "arithmetic and comparisons belong inside I(...)")
    return InputError(f"{shown(symbol)} cannot stand here: {advice}")


def _operator(node: Any) -> str | None:
    return str(node.operator.symbol) if hasattr(node, "operator") else None


def _constant(node: Any) -> str | None:
    return str(node.token) if not _operator(node) and node.kind.value == "value" else None


def parse_formula(text: str, columns: Columns) -> Formula:
    if len(text) > LONGEST_FORMULA:
        raise InputError(f"longer than the limit of {LONGEST_FORMULA:,} characters")
    text = " ".join(text.split())
    if not text.isprintable():
        raise InputError("it holds a control character")
    tree = _tree(text)
    if _operator(tree) != "~" or len(tree.args) != 2:
        raise InputError(f'expected "outcome ~ terms", got {shown(text)}')
    outcome, predictors = tree.args
    if _operator(outcome) or _constant(outcome):
        raise InputError("before the ~ stands one column or function; for arithmetic, write I(...)")
    expansion = _Expansion(columns)
    target = expansion.factor(outcome)
    terms = sorted(expansion.terms(predictors, 0, in_sum=True).values(), key=len)
    if any(target in term for term in terms):
        raise InputError(f"the outcome {shown(target)} stands on both sides of the ~")
    offsets = []
    for term in terms:
        for factor in term:
            op = expansion.expressions[factor].op
            if op == "surv" or (op == "offset" and len(term) > 1):
                where = "before the ~" if op == "surv" else "by itself, in no product"
                raise InputError(f"{shown(factor)} must stand {where}")
            offsets += [factor] * (op == "offset")
    kept = [term for term in terms if term[0] not in offsets]
    return Formula(text, target, (*[()] * expansion.intercept, *kept), tuple(offsets))


class _Expansion:
    """Multiplies the terms out, and stops as soon as they exceed a limit."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._products = columns, 0
        self.intercept = True
        # A factor keeps its first spelling.
        self._spellings: dict[Expression, str] = {}
        self.expressions: dict[str, Expression] = {}

    def factor(self, token: Any) -> str:
        text = str(token.token)
        if token.kind.value == "name" and not re.fullmatch(r"(?!and$|or$|not$|in$)[a-z]\w*", text):
            text = f"`{text}`"
        expression = parse_factor(text, self._columns)
        text = self._spellings.setdefault(expression, text)
        self.expressions[text] = expression
        return text

    def terms(self, node: Any, depth: int, *, in_sum: bool = False) -> _Terms:
        """`in_sum` says that nothing but sums lie between this node and the ~."""
        if depth > DEEPEST:
            raise InputError(f"nested deeper than the limit of {DEEPEST}")
        match _operator(node):
            case None:
                return self._single(node, in_sum)
            case "+" | "-":
                return self._sum(node, depth, in_sum)
            case "^" | "**":
                return self._power(self.terms(node.args[0], depth + 1), node.args[1])
            case "*" | ":" as symbol:
                left, right = (self.terms(side, depth + 1) for side in node.args)
                crossed = self._cross(left, right)
                return crossed if symbol == ":" else _joined(left, right, crossed)
        raise _misplaced("~")

    def _single(self, token: Any, in_sum: bool) -> _Terms:
        if (constant := _constant(token)) is None:
            factor = self.factor(token)
            return {frozenset([factor]): (factor,)}
        if constant not in ("0", "1") or not in_sum:
            raise _misplaced(constant)
        self.intercept = constant == "1"
        return {}

    def _sum(self, node: Any, depth: int, in_sum: bool) -> _Terms:
        # A long sum is a deep tree, which is walked without recursion.
        summands = []
        while node is not None and (sign := _operator(node)) in ("+", "-"):
            summands.append((sign, node.args[-1]))
            node = node.args[0] if len(node.args) == 2 else None
        terms = {} if node is None else self.terms(node, depth + 1, in_sum=in_sum)
        for sign, summand in reversed(summands):
            found = self.terms(summand, depth + 1, in_sum=in_sum and _may_count(sign, summand))
            if sign == "+":
                terms = _joined(terms, found)
            elif _constant(summand):
                self.intercept = not self.intercept
            elif any(self.expressions[term[0]].op == "offset" for term in found.values()):
                # R would add it all the same, and removing a term that is absent does nothing.
                raise InputError("an offset is always added; to subtract x, write + offset(-x)")
            else:
                terms = {key: term for key, term in terms.items() if key not in found}
        return terms

    def _power(self, base: _Terms, exponent: Any) -> _Terms:
        if _constant(exponent) not in [*map(str, range(1, MOST_FACTORS + 1))]:
            raise InputError(f"the power of a sum of terms is a whole number up to {MOST_FACTORS}")
        if len(base) == 1:
            # R would silently read it as the term itself.
            raise InputError("^ forms the interactions of a sum; for a square, write I(x^2)")
        terms = base
        for _ in range(int(exponent.token) - 1):
            terms = _joined(terms, self._cross(terms, base))
        return terms

    def _cross(self, left: _Terms, right: _Terms) -> _Terms:
        self._products += len(left) * len(right)
        if self._products > _MOST_PRODUCTS:
            raise InputError(f"it multiplies out to more than {_MOST_PRODUCTS:,} products")
        terms: _Terms = {}
        for one, other in product(left.values(), right.values()):
            factors = tuple(dict.fromkeys((*one, *other)))
            if len(factors) > MOST_FACTORS:
                raise InputError(
                    f"an interaction has more than the limit of {MOST_FACTORS} factors"
                )
            terms.setdefault(frozenset(factors), factors)
            check_size(len(terms))
        return terms


def _may_count(sign: str, summand: Any) -> bool:
    """Whether a 0 or 1 in this summand can speak of the intercept: in −(1 + a) it is unclear."""
    return sign == "+" or _constant(summand) is not None


def _joined(*sums: _Terms) -> _Terms:
    terms: _Terms = {}
    for one in sums:
        terms |= {key: term for key, term in one.items() if key not in terms}
    check_size(len(terms))
    return terms


def check_size(count: int) -> None:
    if count > MOST_VARIABLES:
        raise InputError(f"it gives more than the limit of {MOST_VARIABLES} variables")
