"""The default policy lets ordinary models through: those of textbooks, on public data sets.

The data are those that statsmodels and lifelines ship, whose documentation credits their sources.
A study counts as refused if any of its three sites refuses.
"""

import logging

import numpy as np
import pytest
import statsmodels.api as sm
from lifelines import datasets

import proxring
from proxring.coordinator.policy import Refusal, Site

SITES, SPLITS = 3, 20
LS, LOGIT = "sum_squares", "logistic"


def shipped(name):
    return lambda: getattr(sm.datasets, name).load_pandas().data


MODELS = [
    (shipped("anes96"), LOGIT, "vote ~ logpopul + TVnews + selfLR + age + educ + income"),
    (shipped("anes96"), LS, "selfLR ~ age + educ + income + PID"),
    (shipped("anes96"), "poisson", "TVnews ~ age + I(age * age) + educ + vote"),
    (
        shipped("fair"),
        LOGIT,
        "I(affairs > 0) ~ rate_marriage + age + yrs_married + children + religious",
    ),
    (shipped("fair"), LS, "affairs ~ rate_marriage + age + yrs_married + educ + occupation"),
    (
        shipped("randhie"),
        "poisson",
        "mdvis ~ lncoins + idp + lpi + fmde + physlm + disea + hlthg + hlthf + hlthp",
    ),
    (shipped("randhie"), LS, "log(mdvis + 1) ~ lncoins * idp + disea"),
    (shipped("modechoice"), LOGIT, "choice ~ ttme + invc + invt + gc + hinc + psize"),
    (shipped("star98"), LS, "NABOVE ~ LOWINC + PERASIAN + PERBLACK + PERHISP + PTRATIO"),
    (
        datasets.load_rossi,
        "cox",
        "surv(week, arrest) ~ fin + age + race + wexp + mar + paro + prio",
    ),
    (datasets.load_rossi, LOGIT, "arrest ~ fin * wexp + age + prio"),
    (
        datasets.load_gbsg2,
        "cox",
        "surv(time, cens) ~ horTh + age + menostat + tsize + tgrade + pnodes + progrec + estrec",
    ),
    (datasets.load_gbsg2, LOGIT, "cens ~ horTh * menostat + log(tsize) + log(pnodes)"),
    (datasets.load_gbsg2, LS, "log(tsize) ~ age + tgrade + pnodes"),
    (datasets.load_diabetes, LS, "right ~ left + gender"),
]


def refusals(load, loss, formula):
    table, found = load(), []
    texts = [name for name in table if table[name].dtype.kind not in "fiub"]
    columns = {name: {"levels": sorted(set(table[name]))} for name in texts}
    random = np.random.default_rng(0)
    for _ in range(SPLITS):
        shares = np.array_split(random.permutation(len(table)), SITES)
        assert min(map(len, shares)) >= 100
        agents = [
            proxring.Agent(f"s{k}", table=table.iloc[rows], policy={})
            for k, rows in enumerate(shares)
        ]
        study = {"formula": formula, "loss": loss}
        scenario = proxring.problem(None, agents, fit=study, columns=columns).resolved()
        try:
            for spec in scenario.agents:
                Site(spec, scenario.settings, [agent.name for agent in agents]).examine()
        except Refusal as refusal:
            assert refusal.rule != "input", refusal
            found.append(refusal.rule)
    return found


@pytest.mark.long
def test_the_default_policy_refuses_at_most_5_in_100_ordinary_models(caplog):
    with caplog.at_level(logging.ERROR):
        found = {formula: refusals(load, loss, formula) for load, loss, formula in MODELS}
    print({formula: rules for formula, rules in found.items() if rules})
    assert sum(map(len, found.values())) <= 0.05 * SPLITS * len(MODELS)
