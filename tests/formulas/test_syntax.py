"""What a formula means, against patsy, and what it may not say."""

import subprocess
import sys
import time

import numpy as np
import patsy
import pytest
from formulas.studies import COLUMNS, ROWS, SITES, parts, study

from proxring import InputError
from proxring.agents.runtime.declaration import declare_problem
from proxring.scenarios.public import parse_settings, settings_tree

FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}


def settings_of(formula, loss="sum_squares", top=None, **fit):
    tree = {"fit": {"formula": formula, "loss": loss, **fit}, "columns": COLUMNS, **(top or {})}
    return parse_settings(tree, "ring.toml", ".", SITES)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("age + log(creatinine)", "intercept age log(creatinine)"),
        (
            "ward * smoker + site",
            "intercept ward=surgical ward=icu smoker site=south site=west ward=surgical:smoker "
            "ward=icu:smoker",
        ),
        ("ward - 1", "ward=medical ward=surgical ward=icu"),
        ("-1 + age", "age"),
        ("0 + age + offset(years)", "age"),
        ("age + -1", "age"),
        ("1", "intercept"),
        ("age:sex", "intercept age:sex=1 age:sex=2"),
        ("(age + w + years)^2 - age:w", "intercept age w years age:years w:years"),
        ("I(age^2) + I(age**2) + `w` + w", "intercept I(age^2) w"),
        ("`blood pressure` + log(Sepal.Length)", "intercept blood pressure log(Sepal.Length)"),
        ("class + log(yield)", "intercept class log(yield)"),
    ],
)
def test_variables_have_the_names_that_the_manual_gives(terms, names):
    assert " ".join(settings_of(f"y ~ {terms}").variables) == names


@pytest.mark.parametrize(
    "terms",
    [
        "ward * sex * smoker",
        "ward:sex",
        "ward:sex - 1",
        "ward + ward:sex",
        "ward:sex:site + age",
        "sex + ward:site:age + age",
        "ward:sex + sex:site",
        "age:smoker + age:ward",
        "(ward + sex + age + site)**2 - 1",
        "sqrt(age) + exp(-creatinine) + abs(age - 60):ward + I(1 / years - w ** 2)",
    ],
)
def test_the_design_spans_what_patsys_does_with_no_column_to_spare(terms):
    ours = np.vstack([part.reading.model.matrix for part in parts(study(f"stay ~ {terms}"))])
    rows = ROWS.sort_values("site", kind="stable")
    theirs = patsy.dmatrix(terms, rows, eval_env=patsy.EvalEnvironment([FUNCTIONS]))
    rank = np.linalg.matrix_rank
    assert ours.shape == theirs.shape
    assert rank(ours) == rank(np.hstack([ours, theirs])) == ours.shape[1]


def test_splines_are_patsys_columns():
    ours = parts(study("stay ~ bs(age, knots=[45, 65])"))[0].reading.model.matrix
    terms = "bs(age, knots=[45, 65], lower_bound=20, upper_bound=95)"
    np.testing.assert_allclose(ours, patsy.dmatrix(terms, ROWS[::3]), atol=1e-14)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("y ~ open('made', 'w')", "unknown function 'open'"),
        ("y ~ I(__import__('os').mkdir('made'))", "no meaning"),
        ("y ~ {open('made', 'w')}", "unknown function 'open'"),
        ("y ~ I(age.tofile('made'))", "unknown function"),
        ("y ~ I([open('made', 'w') for _ in age])", "cannot be read"),
        ("y ~ I((lambda: 1)())", "no meaning"),
        ("y ~ I(age[0])", "not allowed"),
        ("y ~ log(*age)", "not allowed"),
        ("y ~ scale(age)", "learn from the rows"),
        ("y ~ poly(age, 2)", "learn from the rows"),
        ("y ~ I(age - mean(age))", "learn from the rows"),
        ("y ~ C(smoker)", r"levels under \[columns\]"),
        ("y ~ bs(age, df=5)", "learn from the rows"),
        ("y ~ .", "other columns at each site"),
        ("y ~ bs(years, knots=[2])", "needs the `bounds`"),
        ("y ~ bs(age, knots=[65, 45])", "rising"),
        ("y ~ bs(age, knots=[95])", "strictly between"),
        ("y ~ age^2", r"write I\(x\^2\)"),
        ("y ~ age / w", r"I\(a / b\)"),
        ("y ~ age > 60", r"inside I"),
        ("y ~ 2 * age", r"inside I"),
        ("y ~ age + (1 | site)", "random effects"),
        ("y ~ log(ward)", "a category and no number"),
        ("y ~ I(ward == 'icy')", "did you mean 'icu'"),
        ("y ~ I(town == 'Ulm')", "list its levels"),
        ("y ~ I(3)", "uses no column"),
        ("y ~ age:offset(w)", "by itself"),
        ("y ~ y + age", "both sides"),
        ("y ~ intercept", "two variables would be named"),
        ("y ~ 0", "no variable"),
        ("ward ~ age", "needs two levels"),
        ("y + z ~ age", "before the ~"),
        ("~ age", "outcome ~ terms"),
        ("y ~ age ~ w", "cannot"),
        ("y ~ (age", "cannot be read"),
        ("y ~ age w", "cannot be read"),
        ("y ~ a\x1bb", "control character"),
        ("surv(t, e) ~ age", "need each other"),
    ],
)
def test_a_formula_is_refused_with_its_cause(formula, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=rf"ring.toml: \[fit\]: formula: .*{cause}"):
        settings_of(formula)
    assert not [*tmp_path.iterdir()]


def names(count, joint="+"):
    return joint.join(f"x{index}" for index in range(count))


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (names(100_000), "10,000 characters"),
        (f"I({names(400)})", "1,000 characters"),
        (f"I({'-' * 900}x)", "deeper|cannot be read"),
        (f"I({'(' * 400}x{')' * 400})", "cannot be read"),
        ("(x+" * 1000 + "x" + ")" * 1000, "deeper"),
        (names(1500, ":"), "deeper"),
        ("I(x ** 9 ** 9 ** 9)", "a power is a number"),
        ("I(x ** 11)", "a power is a number"),
        (f"({names(30)})^30", "up to 6"),
        (f"({names(100)})^6", "500 variables"),
        (names(30, "*"), "6 factors"),
        (names(501), "500 variables"),
        ("+".join([f"({names(6, '*')})^6"] * 300), "products"),
        (":".join(f"bs(age, knots=[{knot}])" for knot in range(30, 36)), "500 variables"),
        (f"I({'0 < (' * 18}x{') < 2' * 18})", "cannot hold a comparison"),
    ],
    ids=range(15),
)
def test_a_formula_past_a_limit_is_refused_quickly(terms, cause):
    began = time.process_time()
    with pytest.raises(InputError, match=cause):
        settings_of(f"y ~ {terms}")
    assert time.process_time() - began < 3


@pytest.mark.parametrize("terms", ["age - offset(w)", "-offset(w) + age", "age - (w + offset(w))"])
def test_an_offset_after_a_minus_is_not_lost_in_silence(terms):
    with pytest.raises(InputError, match=r"write \+ offset\(-x\)"):
        settings_of(f"y ~ {terms}")


def test_the_largest_formula_is_taken():
    assert settings_of(f"y ~ {names(499)}").size == 500


PRIVACY = {"privacy": {"epsilon": 1, "delta": 1e-6}}


@pytest.mark.parametrize(
    ("formula", "loss", "keys", "cause"),
    [
        ("y ~ age", "box", {}, "unknown loss"),
        ("y ~ age", "quantile", {}, "needs the key 'tau'"),
        ("y ~ age", "quantile", {"tau": 2}, "tau"),
        ("y ~ age", "l1", {"tau": 0.5}, "unknown key 'tau'"),
        ("y ~ age", "l1", {"weights": -1}, "cannot be negative"),
        ("y ~ age", "l1", {"weights": "ward"}, "a category"),
        ("y ~ age", "poisson", {"offset": "w"}, "belongs in the formula"),
        ("y ~ age", "l1", {"errors": "robust"}, "not for l1"),
        ("y ~ age", "logistic", {"cluster": "w", "errors": "classical"}, "are robust"),
        ("y ~ age", "logistic", {"cluster": "site"}, "own gradient"),
        ("y ~ age", "logistic", {"errors": "robust", "top": PRIVACY}, r"\[privacy\] forbids"),
        ("y ~ age", "logistic", {"errors": "robust", "top": {"method": "km"}}, "not km"),
        ("y ~ age", "l1", {"subset": "age = 50"}, "write =="),
        ("y ~ age", "l1", {"subset": "age + 50"}, "expected a condition"),
        ("y ~ age", "l1", {"subset": "exec('1')"}, "unknown function"),
        ("y ~ age", "l1", {"top": {"variables": 2}}, "not both"),
        ("y ~ age", "l1", {"north": {"private": 1}}, "no place for private"),
        ("y ~ age", "cox", {}, "need each other"),
        ("surv(t, e) ~ age", "cox", {"top": PRIVACY}, "cannot protect the rows of cox"),
        ("surv(t, e) ~ age", "cox", {"top": {"method": "km"}}, "cox needs the method consensus"),
        ("surv(t, e) ~ age * site", "cox", {}, "baseline hazard"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(formula, loss, keys, cause):
    with pytest.raises(InputError, match=cause):
        study(formula, loss, **keys).resolved()


def test_cox_has_no_intercept_and_keeps_its_contrasts():
    settings = settings_of("surv(t, e) ~ ward + age + age:site", "cox")
    slopes = ("age", "age:site=south", "age:site=west")
    assert settings.variables == ("ward=surgical", "ward=icu", *slopes)


def test_a_listed_column_called_site_is_read_from_the_table():
    settings = settings_of("y ~ site", top={"columns": {"site": {"levels": ["lung", "skin"]}}})
    assert (settings.variables[1], settings.study_columns) == ("site=skin", ("y", "site"))


def test_every_key_is_written_back_and_declared():
    keys = {"subset": "w > 1", "weights": "w", "cluster": "home", "missing": "drop", "trials": 3}
    settings = settings_of("y ~ age + site", "logistic", **keys)
    assert settings.study_columns == ("y", "age", "w", "home")
    again = parse_settings(settings_tree(settings), "ring.toml", ".", SITES)
    assert (again.fit, declare_problem(again)) == (settings.fit, declare_problem(settings))
    for key in keys:
        other = settings_of("y ~ age + site", "logistic", **keys | {key: None})
        assert declare_problem(other).get(f"fit.{key}") != declare_problem(settings)[f"fit.{key}"]
    for formula in ("z ~ age + site", "y ~ age + site + offset(w)"):
        assert declare_problem(settings_of(formula, "logistic", **keys)) != declare_problem(
            settings
        )


@pytest.mark.long
def test_parsing_loads_no_pandas_and_leaves_formulaic_whole():
    script = """
import sys, proxring
proxring.load("stackloss")
assert "proxring.scenarios.formulas" not in sys.modules
assert proxring.load("hospitals").settings.fit and "pandas" not in sys.modules
import formulaic
assert len(formulaic.Formula("a * b")) == 4
"""
    subprocess.run([sys.executable, "-c", script], check=True)
