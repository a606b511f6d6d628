import os
from pathlib import Path

import pytest

import proxring
from proxring.privacy.recording import runs


@pytest.fixture
def weaken(monkeypatch):
    """Make the rings recorded from here on run parties from privacy_controls."""

    def apply(*controls):
        monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
        monkeypatch.setenv("PRIVACY_CONTROL", " ".join(controls))
        monkeypatch.setattr(runs, "PARTY_MAIN", "privacy_controls")

    return apply


@pytest.fixture(scope="session")
def small():
    """The paper's problem on five agents: the fewest with a victim that is far from the first.

    With this seed no halfspace is active at the solution. One that is blurs what listening
    recovers, and the positive controls need the reconstructions at their best.
    """
    return proxring.load("paper", N=20, I=5, seed=3)
