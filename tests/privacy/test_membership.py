"""The planted row, and the lower bound on ε."""

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import binom, binomtest

import proxring
from proxring.privacy.membership.bounds import best_threshold, epsilon_bound
from proxring.privacy.membership.inference import infer_membership
from proxring.privacy.membership.planting import with_planted_row
from proxring.privacy.recording.setup import prepare


def test_the_bound_is_that_of_exact_binomial_limits():
    fpr, fnr = (binomtest(k, 200).proportion_ci(0.95, "exact").high for k in (3, 60))
    assert epsilon_bound(3, 60, 200, 0.01, 0.05) == pytest.approx(np.log((0.99 - fnr) / fpr))
    assert epsilon_bound(60, 3, 200, 0.01, 0.05) == epsilon_bound(3, 60, 200, 0.01, 0.05)
    assert epsilon_bound([100, 200, 0], [100, 0, 200], 200, 0.0, 0.05).tolist() == [0, 0, 0]


@pytest.mark.parametrize("epsilon", [0.0, 0.5, 1.0, 3.0])
@pytest.mark.parametrize("runs", [10, 150])
def test_the_bound_passes_the_true_epsilon_at_most_one_time_in_twenty(epsilon, runs):
    """Randomized response is the worst case: both of its error rates are 1 / (1 + e^ε)."""
    errors = np.arange(runs + 1)
    chances = binom.pmf(errors, runs, 1 / (1 + np.exp(epsilon)))
    bounds = epsilon_bound(errors[:, None], errors, runs, 0.0, 0.05)
    assert chances @ (bounds > epsilon) @ chances <= 0.05
    assert runs == 10 or epsilon < 1 or chances @ bounds @ chances >= 0.5 * epsilon


def test_the_threshold_parts_the_two_kinds_of_run():
    assert best_threshold(np.array([0.0, 1.0]), np.array([3.0, 9.0]), 0.0, 0.05) == 2


ROWS = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 8.0]])


def ring_of(term, count=3):
    return proxring.problem(2, [proxring.Agent(f"p{k}", [term]) for k in range(count)])


@pytest.mark.parametrize("matrix", [ROWS, sparse.csr_array(ROWS)], ids=["dense", "sparse"])
@pytest.mark.parametrize(
    ("keys", "loss"),
    [
        # The planted row is (1, 8), which x fits with r = 1.
        ({"type": "l1", "offset": [2.0, -5.0, 3.0], "weights": [1.0, 2.0, 1.0]}, 2 * 6),
        ({"type": "huber", "offset": [2.0, -5.0, 3.0], "delta": 2.0}, 2 * (6 - 1)),
        ({"type": "hinge", "labels": [1, 1, 1]}, 2),
        ({"type": "logistic", "labels": [0, 1, 1]}, np.log1p(np.e)),
        ({"type": "logistic", "labels": [0, 1, 2], "trials": [3, 3, 3]}, 3 * np.log1p(np.e)),
        ({"type": "poisson", "counts": [0, 9, 2]}, np.e - 9),
    ],
)
def test_the_planted_row_adds_its_loss_and_nothing_else(matrix, keys, loss):
    part = prepare(ring_of({**keys, "matrix": matrix}), "p0", None, None).parts[0]
    x = np.array([-1.0, 0.25])
    assert with_planted_row(part, x).value(x) - part.value(x) == pytest.approx(loss)


@pytest.mark.parametrize("victim", ["p0", "p1"])
@pytest.mark.parametrize("method", ["consensus", "km", "psm"])
def test_without_noise_every_run_is_told_right(method, victim):
    setup = prepare(
        ring_of({"type": "l1", "matrix": ROWS, "offset": [2, -5, 3]}), victim, method, None
    )
    measured = infer_membership(setup, None, runs=12)
    assert [(t.conduct, t.true_positives, t.false_positives) for t in measured.tests] == [
        ("listening", 12, 0),
        ("chosen", 12, 0),
    ]
    # Two tests with two limits each share the 5%.
    right = (0.05 / 4) ** (1 / 12)
    assert measured.epsilon_lower_bound == pytest.approx(np.log(right / (1 - right)))
    assert (measured.epsilon, measured.breaks_promise) == (None, False)
    assert victim not in measured.tests[0].members


def test_an_agent_without_a_table_has_no_row_to_plant():
    setup = prepare(ring_of({"type": "l1", "offset": [1.0, 2.0]}), "p1", None, None)
    assert infer_membership(setup, None) is None
