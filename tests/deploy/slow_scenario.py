"""A scenario that cannot end until the test lets it, so that a fault always hits a running ring."""

SCENARIO = """\
variables = ["u", "v"]
method = { name = "km", gamma = { scale = 0.05, power = 0.5 } }
stop = { rounds = 1000 }
recovery = { patience = 90, checkpoint_seconds = 0.1 }

[[agents]]
name = "north"
objective = [{ type = "python", object = "slow:distance" }]

[[agents]]
name = "east"
objective = [{ type = "l1", offset = [4.75, -1], weights = [1, 2] }]

[[agents]]
name = "south"
objective = [{ type = "sum_squares", offset = [-2, 3.125] }]
constraints = [{ type = "ball", radius = 2 }]
"""
MODULE = """\
import time
from pathlib import Path

HERE = Path(__file__).parent


class Distance:
    def value(self, x):
        return float((x - 1) @ (x - 1) / 2)

    def prox(self, x, step):
        if (HERE / "brake").exists():
            time.sleep(0.25)
        if (HERE / "trap").exists():
            raise RuntimeError("our margin is 31.4159")
        return (x + step) / (1 + step)


distance = Distance()
"""


def write_slow_scenario(folder):
    """The ring crawls while north's folder holds a file named `brake`."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "slow.py").write_text(MODULE)
    (folder / "scenario.toml").write_text(SCENARIO)
    return folder / "scenario.toml"


def checkpoints(party):
    return {path.name for path in party.glob("state/checkpoint-*")}
