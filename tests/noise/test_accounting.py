"""The noise that agents really add, against accountants that are not OpenDP's."""

import math

import numpy as np
import pytest
from noise.rings import Asker, holders, parts_of, problem
from scipy.optimize import minimize_scalar
from scipy.stats import kstest, norm

from proxring.agents.errors import InputError
from proxring.agents.methods.noisy import noise, ops
from proxring.agents.runtime.in_memory import run_in_memory


def epsilon_of(rho, delta):
    """Canonne, Kamath and Steinke 2020, arXiv:2004.00010: from zCDP to (ε, δ)."""

    def bound(logarithm):
        order = 1 + math.exp(logarithm)
        return rho * order + math.log1p(-1 / order) - math.log(delta * order) / (order - 1)

    return minimize_scalar(bound, bounds=(-12, 20), options={"xatol": 1e-9}).fun


@pytest.mark.parametrize("epsilon", [0.001, 0.1, 1, 10, 300])
@pytest.mark.parametrize("delta", [1e-12, 1e-6, 0.2])
def test_rho_is_the_largest_that_the_published_bound_allows(epsilon, delta):
    rho = noise.rho_for(epsilon, delta)
    assert epsilon_of(rho, delta) <= epsilon * (1 + 1e-9) < epsilon_of(rho * 1.001, delta)
    # The exact δ of a Gaussian (Balle and Wang 2018, arXiv:1805.06530).
    shift = math.sqrt(2 * rho)
    tails = norm.logcdf([shift / 2 - epsilon / shift, -shift / 2 - epsilon / shift])
    assert math.exp(tails[0]) - math.exp(epsilon + tails[1]) <= delta


def test_an_epsilon_whose_noise_would_overflow_is_refused():
    with pytest.raises(InputError, match="too small"):
        noise.rho_for(1e-9, 1e-9)


@pytest.mark.parametrize(("honest", "hidden"), [(1, 1), (2, 2), (3, 2)])
def test_a_whole_run_spends_its_epsilon_and_no_more(monkeypatch, honest, hidden):
    """`hidden` agents' noise is unknown to the observer, who may be the third."""
    from dp_accounting import GaussianDpEvent
    from dp_accounting.rdp import RdpAccountant

    scales, sample = [], noise.add_noise

    def add_noise(exact, scale):
        op = {1: ops.COUNT, 6: ops.MOMENTS, 4: ops.GRADIENT}[exact.size]
        scales.append(scale / ops.SENSITIVITY[op])
        return sample(exact, scale)

    monkeypatch.setattr(noise, "add_noise", add_noise)
    scenario = problem(holders(3), epsilon=2, honest=honest)
    outcome, _ = run_in_memory(scenario.settings, parts_of(scenario))
    assert len(scales) == 3 * outcome.rounds
    accountant = RdpAccountant(np.linspace(2, 40, 400))
    for scale in scales[::3]:
        accountant.compose(GaussianDpEvent(scale * math.sqrt(hidden)))
    assert 1.999 < accountant.get_epsilon(1e-6) < 2.0001
    assert (outcome.details.epsilon, outcome.details.delta) == (2, 1e-6)


def test_answers_carry_independent_whole_gaussian_noise_of_the_calibrated_size():
    scenario, nothing = problem(holders(2)), np.zeros((3, 3))
    first, second = Asker(scenario), Asker(scenario)
    draws = np.array(
        [
            [asker.ask(ops.MOMENTS, round, 4, nothing) for round in range(1, 251)]
            for asker in (first, second)
        ]
    ).ravel()
    assert (draws == np.rint(draws)).all() and len(set(draws)) > 0.99 * draws.size
    # ρ = 0.024356 gives ε = 1 at δ = 1e-6, and each answer spends 4 of its 1000 portions.
    assert epsilon_of(0.024356, 1e-6) == pytest.approx(1, abs=1e-4)
    standard = draws / ops.SENSITIVITY[ops.MOMENTS] * math.sqrt(2 * 0.024356 * 4 / 1000)
    assert kstest(standard, "norm").pvalue > 1e-9
    # Seven standard errors.
    assert standard.std() == pytest.approx(1, abs=0.09)
