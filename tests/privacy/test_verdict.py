"""Who counts, what the verdict says first, and what it says was not examined."""

from dataclasses import replace

import numpy as np
import pytest

import proxring
from proxring.privacy import assert_no_leak, audit
from proxring.privacy.observers import requests
from proxring.privacy.observers.coalitions import named_observer
from proxring.privacy.text import render

NAMES = ["plant-a", "plant-b", "plant-c", "first-agent"]


def words(found):
    return " ".join(render(found).split())


@pytest.fixture(scope="module")
def three():
    random = np.random.default_rng(0)
    terms = [
        {"type": "l1", "weights": random.uniform(1, 9, 6), "offset": random.normal(size=6)}
        for _ in "abc"
    ]
    return proxring.problem(6, [proxring.Agent(n, [t]) for n, t in zip("abc", terms, strict=True)])


@pytest.mark.long
def test_in_a_ring_of_three_the_neighbours_count_on_request(three):
    against = ["both-neighbours", "c,operator"]
    found = audit(three, "b", method="psm", rounds=8, dishonest=False, against=against)
    assert {leak.observer for leak in found.leaks} == {"both neighbours"}
    assert found.finding("c and operator", "weights").members == ("c", "operator")
    assert found.to_json()["leak"]
    with pytest.raises(AssertionError, match="both neighbours"):
        assert_no_leak(found)
    opening = "Verdict: the worst observer, both neighbours (a, c), recovers b's subgradient (100%)"
    assert render(found).split("\n\n")[1].startswith(opening)
    assert "b leaks to both neighbours or c and operator" in words(found)

    usual = replace(found, against=())
    assert_no_leak(usual)
    assert render(usual).split("\n\n")[1].startswith(opening)
    assert '--against "both neighbours"' in words(usual)
    assert_no_leak(replace(found, against=("network",)))


@pytest.mark.parametrize(
    ("text", "places", "operator"),
    [
        ("all other agents", {0, 2, 3}, False),
        ("first_agent", {0}, False),
        # An agent's name goes before a role.
        ("first-agent", {3}, False),
        ("plant-c, operator", {2}, True),
    ],
)
def test_observers_are_named_by_role_or_by_party(text, places, operator):
    observer = named_observer(text, NAMES, 1)
    assert (observer.places, observer.operator) == (places, operator)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("both neighbors", "both neighbours"),
        ("first agent", "its own observer"),
        ("plant-c,plant-a", "its own observer"),
        ("plant-c,network", "unknown observer"),
    ],
)
def test_an_observer_that_cannot_be_is_refused(text, message):
    with pytest.raises(proxring.InputError, match=message):
        named_observer(text, NAMES, 0)


def test_a_run_with_an_unknown_request_is_not_examined(three, monkeypatch):
    monkeypatch.setattr(requests, "is_known", lambda op: op != "step")
    found = audit(three, "b", rounds=2, dishonest=False)
    assert found.finding("successor", "weights").status == "no reconstruction known"
    assert "Verdict: not examined" in words(found)
    assert "the requests step, which the audit cannot read" in words(found)
