"""The guide shows the example's own code and true figures."""

import re
from pathlib import Path

import numpy as np
import pytest

import proxring
from proxring.central import solve_central
from proxring.scenarios.examples.registry import EXAMPLES

GUIDE = (Path(__file__).parents[2] / "docs/day-ahead.md").read_text(encoding="utf-8")
MODEL, SCRIPT = re.findall(r"^```python\n(.*?)^```", GUIDE, re.S | re.M)


def test_the_model_and_the_first_output_are_the_example_s():
    assert MODEL.partition("\n")[2] in (EXAMPLES["day-ahead"].folder / "coast.py").read_text()
    central = solve_central(proxring.load("day-ahead"))
    assert float(re.search(r"objective  (\S+)", GUIDE)[1]) == pytest.approx(central.objective)
    shown = [float(price) for price in re.search(r"balance   (.*) \.\.\.", GUIDE)[1].split()]
    assert shown == pytest.approx(central.prices["balance"][:6], abs=1e-3)


def test_the_script_prints_what_it_says(capsys):
    exec(SCRIPT, names := {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"  # (.*)", SCRIPT)
    # A plant that is off prints 0, also in an hour in which its bound costs nothing.
    values = np.concatenate([v for own in names["result"].private.values() for v in own.values()])
    assert ((values == 0) | (values > 1e-3)).all()
