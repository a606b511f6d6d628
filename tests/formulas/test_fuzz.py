"""Seeded random expressions against Python's own arithmetic, and random damage to formulas."""

import math
import random
import warnings

import numpy as np
import pytest

from proxring import InputError
from proxring.agents.settings import Column
from proxring.scenarios.formulas.evaluation import bounds_of, evaluate
from proxring.scenarios.formulas.expressions import parse_factor
from proxring.scenarios.formulas.keys import parse_fit

COLUMNS = {
    "a": Column(bounds=(-3.0, 2.0)),
    "b": Column(bounds=(0.5, 4.0)),
    "c": Column(bounds=(0.0, 1.0)),
    "ward": Column(levels=("medical", "icu", "day")),
}
RNG = np.random.default_rng(0)
CELLS = {
    name: RNG.permutation([*COLUMNS[name].bounds, 0.5, 1, *RNG.uniform(*COLUMNS[name].bounds, 8)])
    for name in "abc"
}
CELLS["ward"] = 1.0 * RNG.integers(0, 3, 12)


def finite(function):
    def guarded(*arguments):
        try:
            value = math.nan if any(map(math.isnan, arguments)) else function(*arguments)
        except (ArithmeticError, ValueError):
            return math.nan
        return float(value) if math.isfinite(value) else math.nan

    return guarded


def junction(deciding):
    def join(*values):
        if any(not math.isnan(value) and bool(value) == deciding for value in values):
            return float(deciding)
        return math.nan if any(map(math.isnan, values)) else float(not deciding)

    return join


FORMS = {
    "log({})": finite(math.log),
    "exp({})": finite(math.exp),
    "sqrt({})": finite(math.sqrt),
    "abs({})": finite(abs),
    "(-{})": finite(lambda x: -x),
    "(not {})": finite(lambda x: not x),
    "({} in [0, 1])": finite(lambda x: x in (0, 1)),
    **{f"({{}}^{p})": finite(lambda x, p=p: math.pow(x, p)) for p in (-2, -1, 0, 0.5, 2, 3)},
    "({} + {})": finite(lambda x, y: x + y),
    "({} - {})": finite(lambda x, y: x - y),
    "({} * {})": finite(lambda x, y: x * y),
    "({} / {})": finite(lambda x, y: x / y),
    "({} < {})": finite(lambda x, y: x < y),
    "({} >= {})": finite(lambda x, y: x >= y),
    "({} != {})": finite(lambda x, y: x != y),
    "({} & {})": junction(False),
    "({} or {})": junction(True),
}


def expression(rng, depth):
    """Return a text, and its value for each row."""
    if depth == 0 or rng.random() < 0.15:
        leaf = rng.choice(["a", "b", "c", "a", "b", "0", "2.5", "(ward == 'ICU')"])
        if leaf in CELLS:
            return leaf, CELLS[leaf].tolist()
        return leaf, (1.0 * (CELLS["ward"] == 1)).tolist() if "ward" in leaf else [float(leaf)] * 12
    form = rng.choice([*FORMS])
    texts, values = zip(*(expression(rng, depth - 1) for _ in range(form.count("{}"))), strict=True)
    return form.format(*texts), [*map(FORMS[form], *values)]


@pytest.mark.parametrize("count", [150, pytest.param(3000, marks=pytest.mark.long)])
def test_values_are_pythons_and_lie_within_their_bounds(count):
    rng, bounded = random.Random(1), 0
    for _ in range(count):
        text, expected = expression(rng, 3)
        parsed = parse_factor(f"I(0 * c + {text})", COLUMNS)
        with warnings.catch_warnings(action="error"):
            found, bounds = evaluate(parsed, CELLS), bounds_of(parsed, COLUMNS)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12, err_msg=text)
        if bounds:
            bounded += 1
            # The private sums clip to the bounds, so the last digit may lie beyond them.
            np.testing.assert_allclose(found.clip(*bounds), found, 1e-12, 1e-12, err_msg=text)
    assert 0.5 < bounded / count < 0.9


PIECES = [
    *"~+-*:/^()[]{},.'\"`=<>!&|%\\#@;\n\0 01é²µ",
    *(
        "**",
        "==",
        " in ",
        " not ",
        " and ",
        "%in%",
        "1e999",
        "lambda ",
        " if ",
        "f'{a}'",
        "()",
        "[]",
    ),
    *("a", "b", "ward", "site", "'icu'", "I(", "log(", "bs(", "offset(", "surv(", "c(", "knots="),
]
FORMULAS = [
    "c ~ a * ward + log(b) + site - 1",
    "I(a > 0) ~ bs(b, knots=[1, 2]):c + offset(sqrt(b))",
    "log(b) ~ (a + c + ward)^2 + I(ward in ['icu', 'day'] and 0 < a <= 1)",
]


@pytest.mark.parametrize("count", [200, pytest.param(5000, marks=pytest.mark.long)])
def test_a_damaged_formula_is_refused_or_evaluated(count):
    rng, taken = random.Random(2), 0
    for _ in range(count):
        text = rng.choice(FORMULAS)
        for _ in range(rng.randint(1, 2)):
            cut = rng.randrange(len(text))
            text = text[:cut] + rng.choice(["", *PIECES]) + text[cut + rng.choice([0, 0, 1, 4]) :]
        try:
            with warnings.catch_warnings(action="error"):
                model = parse_fit({"formula": text, "loss": "l1"}, COLUMNS, ["north", "south"])
        except InputError:
            continue
        cells = {name: CELLS.get(name, CELLS["a"]) for name in (*model.fit.columns, "site")}
        assert model.matrix(cells, 12).shape == (12, len(model.names)), text
        taken += 1
    assert 0.02 < taken / count < 0.5
