"""A user's own method: its state, its starts and its faults."""

import numpy as np
import pytest

import proxring
from proxring import Agent, terms


def solve(step, **method):
    agents = [Agent(name, [terms.l1(offset=[1, 2])]) for name in ("a", "b", "c")]
    problem = proxring.problem(2, agents, method={"name": "python", "object": step} | method)
    return proxring.solve(problem, rounds=4, in_process=True)


def test_each_agent_and_each_start_has_a_state_of_its_own():
    def count(agent, x, n):
        agent.state["calls"] = agent.state.get("calls", 0) + 1
        return x + agent.state["calls"]

    # Three agents add 1 + 2 + 3 + 4 each.
    assert solve(count, start=[[0, 0], [5, 6]]).x.tolist() == [[30, 30], [35, 36]]


def test_value_is_the_agents_objective():
    assert solve(lambda agent, x, n: [agent.value([4, 0]), n]).x.tolist() == [5, 3]


def keep_a_list(agent, x, n):
    agent.state["past"] = [x]
    return x


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda agent, x, n: None, "other than real numbers"),
        (lambda agent, x, n: x[:1], "returned shape"),
        (lambda agent, x, n: x + np.nan, "not finite"),
        (lambda agent, x, n: 1 / n, "ZeroDivisionError"),
        (lambda agent, x, n: agent.prox(x, -1), "gamma of at least 0"),
        (lambda agent, x, n: agent.mapping([1, 2, 3]), "must have shape"),
        (keep_a_list, "'past' holds a list"),
    ],
)
def test_a_faulty_step_fails_the_run_and_its_cause_stays_in_the_log(
    step, cause, tmp_path, monkeypatch
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    result = solve(step)
    assert result.status == "failed"
    assert cause not in result.message
    assert any(cause in log.read_text() for log in tmp_path.rglob("*.log"))


def test_the_example_nears_its_answer():
    result = proxring.solve(proxring.load("inertial"), in_process=True)
    np.testing.assert_allclose(result.x, [3, 0], atol=0.03)
