import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import proxring
from proxring import Agent, terms

# No `if __name__ == "__main__"`, and a mapping that exists only in `__main__`, as in a notebook.
SCRIPT = """
import numpy as np
import proxring
from proxring import Agent, terms

print("once")
ceiling = np.array([1.0, 5.0])
agents = [
    Agent("a", [terms.sum_squares(offset=[2, 2])]),
    Agent("b", [terms.sum_squares(offset=[4, 4])]),
    Agent("c", constraints=[terms.mapping(lambda x: np.minimum(x, ceiling))]),
]
method = {"gamma": {"scale": 2, "power": 1}}
result = proxring.solve(proxring.problem(2, agents, method=method), rounds=2000)
print(result.method, np.round(result.x, 1).tolist())
"""


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("in_process", [True, pytest.param(False, marks=pytest.mark.long)])
def test_arrays_and_sparse_matrices_give_the_least_squares_fit(kind, in_process, tmp_path):
    random = np.random.default_rng(0)
    matrices, targets = random.normal(size=(3, 8, 4)).round(), random.normal(size=(3, 8))
    agents = [
        Agent(name, [terms.sum_squares(matrix=kind(matrix), offset=target)])
        for name, matrix, target in zip("abc", matrices, targets, strict=True)
    ]
    result = proxring.solve(proxring.problem(4, agents), in_process=in_process, out=tmp_path)
    expected = np.linalg.lstsq(matrices.reshape(-1, 4), targets.ravel())[0]
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, expected, atol=1e-5)
    stored = proxring.read_run(tmp_path)
    assert (stored.to_json(), stored.history) == (result.to_json(), result.history)
    assert result.history[-1].residual < 1e-6


@pytest.mark.long
@pytest.mark.parametrize("is_file", [True, False])
def test_a_script_or_a_prompt_needs_no_guard(is_file, tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    command = [sys.executable, *(["study.py"] if is_file else ["-c", SCRIPT])]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.stdout == "once\nkm [1.0, 3.0]\n", done.stderr


def test_bad_input_raises_and_names_the_agent():
    scenario = proxring.problem(2, [Agent("a", [terms.l1(matrix=np.ones((2, 3)))])])
    with pytest.raises(proxring.InputError, match=r"agent 'a'.*matrix"):
        proxring.solve(scenario)


def test_a_partys_process_imports_nothing_heavy():
    script = "import sys, proxring.coordinator.launch.local_party; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "zmq" in loaded
    assert not {"cloudpickle", "cvxpy", "matplotlib", "rich", "scipy", "typer"} & set(loaded)
