"""The paper's recurrences, written out again in plain NumPy."""

import numpy as np
import pytest
from simulation import quick

import proxring
from proxring import Agent, terms

SIZE, ROUNDS = 5, 40
GAMMA, HALPERN_ALPHA, KM_ALPHA = (0.3, 0.25), (0.4, 0.5), 0.3
PAPER_METHODS = ["halpern", "km", "ism", "psm"]

random = np.random.default_rng(3)
START = 3 * random.normal(size=SIZE)
PARTIES = [
    {
        "weights": random.random(SIZE),
        "centre": 3 * random.normal(size=SIZE),
        "normals": random.normal(size=(2, SIZE)),
        "bounds": random.normal(size=2),
        "anchor": random.normal(size=SIZE),
    }
    for _ in range(4)
]


def scenario(method, **options):
    agents = []
    for index, p in enumerate(PARTIES):
        planes = zip(p["normals"], p["bounds"], strict=True)
        sets = [terms.halfspace(normal=normal, bound=bound) for normal, bound in planes]
        objective = [terms.l1(weights=p["weights"], offset=p["centre"])]
        constraints = [terms.closest(sets=sets, within=terms.ball(radius=1))]
        agents.append(Agent(f"p{index}", objective, constraints, p["anchor"], terms.ball(radius=2)))
    gamma, alpha = ({"scale": s, "power": p} for s, p in (GAMMA, HALPERN_ALPHA))
    alpha = alpha if method == "halpern" else KM_ALPHA
    keys = {"name": method, "gamma": gamma, "alpha": alpha, "start": START} | options
    return proxring.problem(SIZE, agents, method=keys, stop={"rounds": ROUNDS})


def ball(x, radius):
    return x * min(1, radius / np.linalg.norm(x))


def mapping(p, x):
    planes = zip(p["normals"], p["bounds"], strict=True)
    projections = [x - max(0, c @ x - d) * c / (c @ c) for c, d in planes]
    return (x + ball(np.mean(projections, axis=0), 1)) / 2


def step(method, p, x, n):
    gamma, r = GAMMA[0] / (n + 1) ** GAMMA[1], x - p["centre"]
    if method in ("halpern", "km"):
        y = p["centre"] + np.sign(r) * np.maximum(np.abs(r) - gamma * p["weights"], 0)
    else:
        y = x - gamma * p["weights"] * np.sign(r)
    if method == "halpern":
        alpha = HALPERN_ALPHA[0] / (n + 1) ** HALPERN_ALPHA[1]
        return ball(alpha * p["anchor"] + (1 - alpha) * mapping(p, y), 2)
    point = KM_ALPHA * x + (1 - KM_ALPHA) * mapping(p, y)
    return point if method == "psm" else ball(point, 2)


def recurrence(method, x, parties=PARTIES):
    for n in range(ROUNDS):
        if method == "psm":
            x = np.mean([step(method, p, x, n) for p in parties], axis=0)
        else:
            for p in parties:
                x = step(method, p, x, n)
    return x


@pytest.mark.parametrize("method", quick(PAPER_METHODS, "halpern", "psm"))
def test_the_ring_follows_the_recurrence_and_measures_its_end(method):
    result, x = proxring.solve(scenario(method)), recurrence(method, START)
    np.testing.assert_allclose(result.x, x, atol=1e-13)
    objective = sum(p["weights"] @ np.abs(x - p["centre"]) for p in PARTIES)
    residual = sum(np.linalg.norm(x - mapping(p, x)) for p in PARTIES)
    last = result.history[-1]
    assert (result.status, last.round) == ("completed", ROUNDS)
    assert (result.objective, last.residual) == pytest.approx((objective, residual), rel=1e-12)
    np.testing.assert_array_equal(result.x, proxring.solve(scenario(method), in_process=True).x)


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_many_starts_travel_as_one_array(method):
    starts = np.array([START, -START, 0 * START + 0.1])
    result = proxring.solve(
        scenario(method, start=starts), operator=False, in_process=method != "km"
    )
    np.testing.assert_allclose(result.x, [recurrence(method, x) for x in starts], atol=1e-13)


@pytest.mark.parametrize("in_process", quick([False, True], True))
def test_a_shuffled_order_is_drawn_once_from_the_seed(in_process):
    # The order of `printf 1:0 | sha256sum` to `printf 1:3 | sha256sum`.
    parties = [PARTIES[index] for index in (2, 3, 0, 1)]
    result = proxring.solve(scenario("km", order="shuffled", seed=1), in_process=in_process)
    np.testing.assert_allclose(result.x, recurrence("km", START, parties), atol=1e-13)
    assert np.abs(result.x - recurrence("km", START)).max() > 1e-3


def own_km(agent, x, n):
    alpha = agent.alpha(n)
    return agent.confine(alpha * x + (1 - alpha) * agent.mapping(agent.prox(x, agent.gamma(n))))


def own_halpern(agent, x, n):
    alpha = HALPERN_ALPHA[0] / (n + 1) ** HALPERN_ALPHA[1]
    image = agent.mapping(agent.prox(x, agent.gamma(n)))
    return agent.confine(alpha * agent.anchor + (1 - alpha) * image)


def own_psm(agent, x, n):
    image = agent.mapping(x - agent.gamma(n) * agent.subgradient(x))
    # A step may write into its argument.
    x *= agent.alpha(n)
    return x + (1 - agent.alpha(n)) * image


@pytest.mark.parametrize(
    ("method", "own", "pattern"),
    [("km", own_km, "relay"), ("halpern", own_halpern, "relay"), ("psm", own_psm, "average")],
)
def test_a_users_step_gives_the_same_iterates(method, own, pattern):
    problem = scenario("python", object=own, pattern=pattern)
    result = proxring.solve(problem, in_process=method != "psm")
    np.testing.assert_allclose(result.x, recurrence(method, START), atol=1e-13)


def test_step_sizes_may_be_callables():
    sizes = {"gamma": lambda n: GAMMA[0] / (n + 1) ** GAMMA[1], "alpha": lambda n: KM_ALPHA}
    result = proxring.solve(scenario("km", **sizes), in_process=True)
    np.testing.assert_allclose(result.x, recurrence("km", START), atol=1e-13)
