"""Check one expression, such as log(creatinine) or a subset, against a short allow-list.

Another party wrote it, so it is never compiled or run. Python's parser sees only its operators and
numbers, and the tree that comes back is translated into the few operations of `evaluation`.
"""

import ast
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from ...agents.errors import InputError
from ...agents.settings import Column
from ..messages import at, shown, unknown
from ..tables.columns import YES_NO, level_index

LONGEST_EXPRESSION = 1000
DEEPEST = 50
HIGHEST_POWER = 10
MOST_KNOTS = 50

FUNCTIONS = ("log", "exp", "sqrt", "abs")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# These give 1 for true and 0 for false.
CONDITIONS = (*COMPARISONS, "and", "or", "not", "in")

_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "and", ast.Or: "or"},
}
# R's spellings. Python's own ^, & and | would bind in another order than their author means.
_SPELLINGS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in"}
_SPELLINGS |= {"TRUE": "1", "True": "1", "FALSE": "0", "False": "0"}
_SPELLINGS |= {word: word for word in ("and", "or", "not", "in")}
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.]*) | `(?P<quoted>[^`]+)` | (?P<text>'[^']*'|"[^"]*")
      | (?P<operator>\*\*|[<>=!]=|&&|\|\||%in%|[-+*/^<>=!&|(),\[\]]) | (?P<other>\S)""",
    re.VERBOSE,
)
_ADVICE = {
    **dict.fromkeys(
        ("scale", "center", "standardize"), "write I((x - 60) / 10) with agreed numbers"
    ),
    **dict.fromkeys(("mean", "median", "sd", "std", "min", "max"), "write an agreed number"),
    **dict.fromkeys(("C", "factor", "as.factor"), "list the column's levels under [columns]"),
    **dict.fromkeys(("ns", "cr", "cs", "cc"), "write bs(x, knots=[...])"),
    "poly": "write x + I(x^2)",
}
_FROM_THE_ROWS = "would learn from the rows, and so give each site another model"


@dataclass(frozen=True)
class Expression:
    """An operation on its arguments. Two that differ only in their spelling are equal."""

    # An operator or a function, or: number, column, category, in, bs, offset, surv.
    op: str
    args: tuple["Expression", ...] = ()
    # A number; the members of `in`, which for a category are indices of levels; the knots of `bs`.
    numbers: tuple[float, ...] = ()
    column: str = ""
    text: str = field(default="", compare=False)

    def walk(self) -> Iterator["Expression"]:
        """Yield every part, each after its arguments."""
        for argument in self.args:
            yield from argument.walk()
        yield self

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part.column for part in self.walk() if part.column))


def parse_factor(text: str, columns: Mapping[str, Column]) -> Expression:
    """Return a number for each row, or a category, bs(…), offset(…) or surv(…)."""
    with at(shown(text)):
        source = _Source(text, columns)
        return source.factor(source.tree)


def parse_condition(text: str, columns: Mapping[str, Column]) -> Expression:
    source = _Source(text, columns)
    condition = source.number(source.tree)
    if condition.op not in (*CONDITIONS, "column"):
        raise InputError(f'expected a condition such as "age >= 50", got {shown(text)}')
    return condition


def column_of(name: str, columns: Mapping[str, Column]) -> Expression:
    is_category = name in columns and columns[name].levels
    return Expression("category" if is_category else "column", column=name, text=name)


class _Source:
    def __init__(self, text: str, columns: Mapping[str, Column]) -> None:
        if len(text) > LONGEST_EXPRESSION:
            raise InputError(f"longer than the limit of {LONGEST_EXPRESSION:,} characters")
        self._columns = columns
        # Names and texts, by the identifiers that stand for them. So `class` can be a column.
        self._words: dict[str, str] = {}
        code = " ".join(map(self._translate, _TOKEN.finditer(text)))
        try:
            self.tree = ast.parse(code, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            hint = "; to compare, write ==" if " = " in code else ""
            raise InputError(f"cannot be read as an expression{hint}") from None
        level: list[ast.AST] = [self.tree]
        for _ in range(DEEPEST + 1):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise InputError(f"nested deeper than the limit of {DEEPEST}")

    def _translate(self, token: re.Match[str]) -> str:
        kind, word = str(token.lastgroup), token[str(token.lastgroup)]
        if kind == "other":
            raise InputError(f"the character {shown(word)} has no meaning here")
        if kind == "number":
            if not math.isfinite(float(word)):
                raise InputError(f"the number {shown(word)} is too large")
            return repr(float(word))
        if kind == "operator" or (kind == "name" and word in _SPELLINGS):
            return _SPELLINGS.get(word, word)
        identifier = f"{'text' if kind == 'text' else 'name'}_{len(self._words)}"
        self._words[identifier] = word
        return identifier

    def _text(self, node: ast.AST) -> str:
        code = re.sub(r"\.0\b", "", ast.unparse(node))
        return re.sub(r"(name|text)_\d+", lambda found: self._words[found[0]], code)

    def _word(self, node: ast.AST, kind: str) -> str | None:
        is_kind = isinstance(node, ast.Name) and node.id.startswith(kind)
        return self._words[node.id] if isinstance(node, ast.Name) and is_kind else None

    def _called(self, node: ast.AST) -> str | None:
        return self._word(node.func, "name") if isinstance(node, ast.Call) else None

    def factor(self, node: ast.expr) -> Expression:
        if name := self._word(node, "name"):
            return column_of(name, self._columns)
        called = self._called(node)
        if not isinstance(node, ast.Call) or called not in ("bs", "offset", "surv", "Surv"):
            expression = self.number(node)
            if not expression.columns:
                raise InputError("it uses no column")
            return expression
        if called == "bs":
            return self._spline(node)
        if called == "offset":
            return Expression("offset", (self.number(*self._arguments(node, 1)),))
        time, event = self._arguments(node, 2)
        return Expression("surv", (self.number(time), self.factor(event)))

    def number(self, node: ast.expr) -> Expression:
        """Return an expression that gives one number for each row."""
        text = self._text(node)
        if (value := _literal(node)) is not None:
            return Expression("number", numbers=(value,), text=text)
        match node:
            case ast.Name() if name := self._word(node, "name"):
                column = column_of(name, self._columns)
                if column.op == "category":
                    level = (self._columns[name].levels or ())[-1]
                    raise InputError(
                        f"{shown(name)} is a category and no number; compare it with a level, "
                        f"as in {name} == {level!r}"
                    )
                return column
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.number(operand)
            case ast.UnaryOp(ast.USub() | ast.Not(), operand):
                op = "not" if isinstance(node.op, ast.Not) else "negative"
                return Expression(op, (self.number(operand),), text=text)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                if isinstance(operator, ast.Pow):
                    _check_power(_literal(right))
                arguments = self.number(left), self.number(right)
                return Expression(_OPERATORS[type(operator)], arguments, text=text)
            case ast.BoolOp(junction, members):
                conditions = tuple(map(self.number, members))
                return Expression(_OPERATORS[type(junction)], conditions, text=text)
            case ast.Compare(first, operators, others):
                _check_chain(others[:-1])
                links = zip(operators, pairwise([first, *others]), strict=True)
                tests = tuple(self._comparison(op, *sides, text) for op, sides in links)
                return tests[0] if len(tests) == 1 else Expression("and", tests, text=text)
            case ast.Call() if name := self._called(node):
                _check_function(name)
                argument = self.number(*self._arguments(node, 1))
                return argument if name == "I" else Expression(name, (argument,), text=text)
        raise InputError(f"{shown(text)} is not allowed here")

    def _arguments(self, call: ast.Call, count: int) -> list[ast.expr]:
        if len(call.args) != count or call.keywords:
            what = "one argument" if count == 1 else "two arguments"
            raise InputError(f"{self._called(call)} takes {what}, and no keyword")
        return call.args

    def _listed(self, node: ast.expr) -> list[ast.expr]:
        if isinstance(node, ast.List | ast.Tuple):
            return node.elts
        if isinstance(node, ast.Call) and self._called(node) == "c" and not node.keywords:
            return node.args
        return [node]

    def _comparison(
        self, operator: ast.cmpop, left: ast.expr, right: ast.expr, text: str
    ) -> Expression:
        if isinstance(operator, ast.In | ast.NotIn):
            test = self._membership(left, self._listed(right), text)
        elif isinstance(operator, ast.Eq | ast.NotEq) and self._is_constant(right):
            test = self._membership(left, [right], text)
        elif isinstance(operator, ast.Eq | ast.NotEq) and self._is_constant(left):
            test = self._membership(right, [left], text)
        else:
            sides = self.number(left), self.number(right)
            return Expression(_OPERATORS[type(operator)], sides, text=text)
        negated = isinstance(operator, ast.NotIn | ast.NotEq)
        return Expression("not", (test,), text=text) if negated else test

    def _is_constant(self, node: ast.expr) -> bool:
        return _literal(node) is not None or self._word(node, "text") is not None

    def _membership(self, node: ast.expr, members: Sequence[ast.expr], text: str) -> Expression:
        name = self._word(node, "name")
        subject = column_of(name, self._columns) if name else self.number(node)
        numbers = tuple(sorted({self._member(subject, member) for member in members}))
        return Expression("in", (subject,), numbers, text=text)

    def _member(self, subject: Expression, node: ast.expr) -> float:
        value, quoted = _literal(node), self._word(node, "text")
        if value is None and quoted is None:
            raise InputError(f"expected numbers or levels in quotes, got {shown(self._text(node))}")
        word = quoted[1:-1] if quoted else repr(value).removesuffix(".0")
        if subject.op == "category":
            levels = self._columns[subject.column].levels or ()
            if (index := level_index(word, levels)) is None:
                raise InputError(f"{subject.column}: {unknown('level', word, levels)}")
            return index
        if value is None and word.casefold() not in YES_NO:
            raise InputError(
                f"to compare {shown(subject.text)} with {quoted}, list its levels under [columns]"
            )
        return YES_NO[word.casefold()] if value is None else value

    def _spline(self, call: ast.Call) -> Expression:
        keywords = {self._words.get(str(one.arg)): one.value for one in call.keywords}
        if "knots" not in keywords or "df" in keywords:
            raise InputError(f"bs without agreed knots {_FROM_THE_ROWS}; write bs(x, knots=[...])")
        name = self._word(call.args[0], "name") if len(call.args) == 1 else None
        if name is None or len(call.keywords) > 1:
            raise InputError("bs takes a column and its knots, as in bs(age, knots=[45, 65])")
        bounds = self._columns[name].bounds if name in self._columns else None
        if bounds is None:
            raise InputError(f"bs needs the `bounds` of {shown(name)}, under [columns]")
        listed = [*map(_literal, self._listed(keywords["knots"]))]
        knots = (bounds[0], *(math.nan if knot is None else knot for knot in listed), bounds[1])
        if len(listed) > MOST_KNOTS or not all(a < b for a, b in pairwise(knots)):
            raise InputError(
                f"the knots are up to {MOST_KNOTS} rising numbers, strictly between the bounds "
                f"{bounds[0]:g} and {bounds[1]:g}"
            )
        return Expression("bs", (column_of(name, self._columns),), knots, text=self._text(call))


def _literal(node: ast.expr) -> float | None:
    match node:
        case ast.Constant(float(value) | int(value)):
            return float(value)
        case ast.UnaryOp(ast.USub(), ast.Constant(float(value))):
            return -value
    return None


def _check_chain(middle: Sequence[ast.expr]) -> None:
    """The b of a < b < c is used twice, so each chain within it would double the work."""
    parts = (part for operand in middle for part in ast.walk(operand))
    if any(isinstance(part, ast.Compare) for part in parts):
        raise InputError("in a < b < c, the b cannot hold a comparison; write a < b and b < c")


def _check_power(exponent: float | None) -> None:
    if exponent is None or abs(exponent) > HIGHEST_POWER:
        raise InputError(f"a power is a number from -{HIGHEST_POWER} to {HIGHEST_POWER}")


def _check_function(name: str) -> None:
    if name in _ADVICE:
        raise InputError(f"{name} {_FROM_THE_ROWS}; {_ADVICE[name]}")
    if name in ("bs", "offset", "surv"):
        raise InputError(f"{name}(...) cannot stand inside another expression")
    if name not in ("I", *FUNCTIONS):
        raise unknown("function", name, (*FUNCTIONS, "I", "bs", "offset"))
