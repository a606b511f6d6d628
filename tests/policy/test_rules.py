"""Each rule refuses just below its threshold, and allows at it."""

import logging

import numpy as np
import pytest
from policy.clinics import changed, describe, fit, least_squares, patients, site, write
from statsmodels.api import OLS

import proxring
from proxring.agents.errors import InputError
from proxring.coordinator.policy import Refusal
from proxring.coordinator.policy.extracts import Extract
from proxring.coordinator.policy.leverage import find_outlier

B = patients(2)
PRIVATE = (
    '[fit]\nformula = "died ~ age + smoker"\nloss = "logistic"\n[privacy]\nepsilon = 1\n'
    "delta = 1e-6\n[columns]\nage = { bounds = [0, 100] }\nsmoker = { bounds = [0, 1] }\n"
    "died = { bounds = [0, 1] }\n"
)


def refused(path, rule, *words):
    with pytest.raises(Refusal) as caught:
        site(path).examine()
    assert caught.value.rule == rule
    for word in ("policy", rule, *words):
        assert word in str(caught.value)


def allowed(path):
    assert site(path).examine() is not None


def with_rows(count, column, rare, usual):
    """Return b's table, in which just `count` rows have the rare value."""
    table = changed(B, B[column] == rare, **{column: usual})
    return changed(table, range(count), **{column: rare})


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("stay ~ age + log(visits + 1)", ""),
        ("visits ~ age", ""),
        ("stay ~ age + offset(visits)", ""),
        ("stay ~ age", 'subset = "visits > 0"'),
        ("stay ~ age", 'weights = "visits"'),
        ("stay ~ age", 'cluster = "visits"'),
    ],
)
def test_a_column_is_refused_wherever_it_is_read(tmp_path, formula, keys):
    public = fit(formula, keys=keys)
    refused(write(tmp_path, public, policy='columns = ["stay", "age"]'), "columns", "'visits'")
    allowed(write(tmp_path, public, policy='columns = ["stay", "age", "visits"]'))


def test_a_study_with_another_column_is_refused_before_the_table_is_opened(tmp_path):
    path = write(tmp_path, describe(["age"], "ward"), policy='columns = ["age"]')
    (tmp_path / "b.csv").unlink()
    refused(path, "columns", "'ward'")


def test_a_term_with_data_reads_the_columns_of_its_variables_and_keys(tmp_path):
    public, part = least_squares(["intercept", "ward=icu", "smoker=yes"], ', weights = "w"')
    read = ["ward", "smoker", "w", "stay"]
    allowed(write(tmp_path, public, policy=f"columns = {read}", part=part))
    for name in read:
        rest = [other for other in read if other != name]
        refused(write(tmp_path, public, policy=f"columns = {rest}", part=part), "columns", name)


def test_methods_and_agents(tmp_path):
    public, part = least_squares(["intercept", "age"])
    public = 'method = "km"\n' + public.replace("inference = true", "")
    refused(write(tmp_path, public, part=part), "methods", "km")
    allowed(write(tmp_path, public, part=part, policy='methods = ["km"]'))
    refused(write(tmp_path, fit(), names="ab"), "min_agents", "2 agents")
    allowed(write(tmp_path, fit(), names="ab", policy="min_agents = 2"))


def test_rows_are_counted_after_the_subset_and_without_those_of_weight_0(tmp_path):
    for rows in (0, 9):
        public = fit("stay ~ 1", keys=f'subset = "patient < {2000 + rows}"')
        refused(write(tmp_path, public), "min_rows", f"{rows} rows")
    allowed(write(tmp_path, fit("stay ~ 1", keys='subset = "patient < 2010"')))
    table = changed(B, range(9, 120), w=0.0)
    refused(write(tmp_path, fit("stay ~ 1", keys='weights = "w"'), table), "min_rows", "9 rows")


@pytest.mark.parametrize(
    ("public", "column", "rare", "usual"),
    [
        (fit(), "ward", "icu", "medical"),
        (fit(), "ward", "medical", "icu"),
        (fit("stay ~ age + age:ward"), "ward", "medical", "icu"),
        (fit("stay ~ smoker"), "smoker", 1, 0),
        (fit("stay ~ smoker"), "smoker", 0, 1),
        (fit("died ~ age", "logistic"), "died", 1, 0),
        (fit("surv(stay, died) ~ age", "cox"), "died", 1, 0),
        (describe(["ward"]), "ward", "medical", "icu"),
        (describe(["smoker"]), "smoker", 1, 0),
        (describe(["age"], "ward"), "ward", "icu", "medical"),
    ],
)
def test_a_rare_level_or_class(tmp_path, public, column, rare, usual):
    path = write(tmp_path, public, with_rows(4, column, rare, usual))
    refused(path, "min_count", "4 rows", column)
    allowed(write(tmp_path, public, with_rows(5, column, rare, usual)))
    allowed(write(tmp_path, public, with_rows(0, column, rare, usual)))


@pytest.mark.parametrize("rare", ["medical", "icu"])
def test_a_rare_level_in_a_term_with_data(tmp_path, rare):
    public, part = least_squares(["intercept", "ward=surgical", "ward=icu"])
    table = with_rows(4, "ward", rare, "surgical")
    refused(write(tmp_path, public, table, part=part), "min_count", "4 rows", "ward=icu")
    allowed(write(tmp_path, public, with_rows(5, "ward", rare, "surgical"), part=part))


def test_merging_a_rare_level_is_a_remedy(tmp_path):
    table = with_rows(2, "ward", "surgical", "medical")
    allowed(write(tmp_path, fit("stay ~ I(ward == 'icu')"), table))


@pytest.mark.parametrize("ward", ["medical", "icu"])
@pytest.mark.parametrize("smoker", [0, 1])
def test_a_rare_cell_counts_only_where_its_columns_are_crossed(tmp_path, ward, smoker):
    cell = B.index[(B.ward == ward) & (B.smoker == smoker)]
    table = changed(B, cell[3:], smoker=1 - smoker)
    allowed(write(tmp_path, fit("stay ~ ward + smoker"), table))
    allowed(write(tmp_path, describe(["ward", "smoker"]), table))
    crossed = ["stay ~ ward * smoker", "stay ~ ward * I(smoker > 0.5)"]
    for public in (*map(fit, crossed), describe(["smoker"], "ward")):
        refused(write(tmp_path, public, table), "min_count", "3 rows", "ward", "smoker")


def test_few_values_among_missing_ones(tmp_path):
    table = changed(B, B.index[B.ward == "icu"][2:], crp=np.nan)
    allowed(write(tmp_path, describe(["crp"]), table))
    refused(write(tmp_path, describe(["crp"], "ward"), table), "min_count", "2 rows", "'icu'")
    # The sum over all rows, less those of the groups, would be this row.
    table = changed(B, [7], ward=None)
    refused(write(tmp_path, describe(["crp"], "ward"), table), "min_count", "1 row", "missing")


def test_trials_count_as_people(tmp_path):
    public = fit("died ~ age", "logistic", "trials = 9")
    table = changed(with_rows(0, "died", 1, 0), [0, 1], died=2)
    refused(write(tmp_path, public, table), "min_count", "4 rows", "success")
    allowed(write(tmp_path, public, changed(table, [2], died=2)))


@pytest.mark.parametrize(
    "formula",
    [
        "stay ~ crp + I(crp + (patient == 2017))",
        "stay ~ crp + I(crp + 1e-9 * (patient == 2017))",
        "stay ~ I(1e-200 * crp) + I(1e-200 * (crp + (patient == 2017)))",
        "stay ~ I(age + 1e6 * (patient == 2017))",
        "stay ~ age + offset(crp + 1e6 * (patient == 2017))",
    ],
)
def test_a_row_that_no_count_shows_is_found_by_its_leverage(tmp_path, formula):
    # The header is row 1.
    refused(write(tmp_path, fit(formula)), "leverage", "row 19 ")


def test_the_target_is_among_the_columns_that_can_single_out_a_row(tmp_path):
    table = B.assign(copy=B.stay + (B.patient == 2017))
    refused(write(tmp_path, fit("stay ~ age + copy"), table), "leverage", "row 19 ", "'stay'")


def test_a_weight_can_single_out_a_row(tmp_path):
    path = write(tmp_path, fit(keys='weights = "w"'), changed(B, [17], w=1e5))
    refused(path, "leverage", "row 19 ")


def test_columns_that_depend_on_each_other_single_out_nobody(tmp_path):
    allowed(write(tmp_path, fit("stay ~ age + crp + I(age / 3 + crp / 7) + I(1.7e9 + age) + site")))


def test_the_leverage_is_that_of_statsmodels():
    random = np.random.default_rng(0)
    matrix, target = random.lognormal(size=(9000, 4)) * [1, 1e6, 1e-6, 1], random.normal(size=9000)
    names, numbers = [*"abcd"], np.arange(9000)
    found = find_outlier(Extract("", (), numbers, {}, {}, matrix, names, outcomes={"y": target}))
    columns = np.column_stack([matrix / matrix.max(axis=0), target, np.ones(9000)])
    expected = OLS(target, columns).fit().get_influence().hat_matrix_diag
    assert (found.row, found.leverage) == (expected.argmax(), pytest.approx(expected.max()))


def test_under_privacy_no_rule_reads_the_rows(tmp_path):
    table = with_rows(1, "smoker", 1, 0)[:3]
    found = site(write(tmp_path, PRIVATE, table), tmp_path)
    found.admit()
    found.remember_rows()
    assert not list(tmp_path.glob("*earlier-rows*"))
    refused(write(tmp_path, PRIVATE, table, 'columns = ["age", "died"]'), "columns", "smoker")
    refused(write(tmp_path, PRIVATE, table, "min_agents = 4"), "min_agents")


def test_without_a_policy_the_run_goes_on_and_the_site_is_warned(tmp_path, caplog):
    path = write(tmp_path, fit("stay ~ age + I(patient == 2017)"), policy=None)
    with pytest.warns(UserWarning) as warned:
        assert proxring.solve(path, in_process=True).status == "solved"
    (text,) = [str(one.message) for one in warned if "singled out" in str(one.message)]
    assert "b.csv: row 19 " in text
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        site(write(tmp_path, fit(), policy=None)).admit()
    assert not caplog.records


def test_a_policy_holds_in_python_and_changes_no_answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def solve(policy):
        agents = [proxring.Agent(f"s{k}", table=patients(k), policy=policy) for k in range(3)]
        study = {"formula": "stay ~ age", "loss": "sum_squares"}
        return proxring.solve(proxring.problem(None, agents, fit=study), in_process=True)

    np.testing.assert_array_equal(solve({}).x, solve(None).x)
    with pytest.raises(InputError, match=r"policy.*min_rows"):
        solve({"min_rows": 121})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("min_cont = 3", "did you mean 'min_count'"),
        ('columns = "age"', "expected a list"),
        ("min_rows = 0", "at least 1"),
        ('methods = ["concensus"]', "did you mean 'consensus'"),
        ('approve = "yes"', "true or false"),
    ],
)
def test_a_mistake_in_a_policy_is_never_taken_for_no_rule(tmp_path, keys, words):
    with pytest.raises(InputError, match=f"policy: .*{words}"):
        site(write(tmp_path, fit(), policy=keys))
