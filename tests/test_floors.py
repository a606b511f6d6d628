"""Releases of libraries that give wrong answers must not satisfy the requirements."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement

from proxring.agents.methods.consensus.cuts.nearest import least_distance


# calamine 0.4 refuses a workbook with #SPILL!, which tests/scenarios/test_workbooks.py reads.
@pytest.mark.parametrize(("name", "faulty"), [("scipy", "1.15.3"), ("python-calamine", "0.4.0")])
def test_faulty_releases_are_excluded(name, faulty):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    required = {entry.name: entry for entry in map(Requirement, project["dependencies"])}
    assert faulty not in required[name].specifier


def test_the_nearest_point_that_scipy_1_15_misses():
    rows, excess = np.array([[1.0, -2], [2, -3], [-2, 1]]), np.array([-1.0, -2, 3])
    lengths = np.linalg.norm(rows, axis=1)
    rows /= lengths[:, np.newaxis]
    # The corner of the last two cuts.
    assert least_distance(rows, excess / lengths) @ rows == pytest.approx([-1.75, -0.5])
