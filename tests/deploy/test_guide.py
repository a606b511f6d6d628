"""The guide to separate hosts, followed step by step on loopback."""

import re
from contextlib import ExitStack
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from deploy.standing import Started
from processes import command_here

GUIDE = Path(__file__).parents[2] / "docs/hosts.md"
SITES = ("north", "south", "west")


@pytest.mark.long
def test_the_guide_leads_to_the_pooled_fit(tmp_path, port, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    ring, part, study = re.findall(r"```toml\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.S)
    ring = ring.partition("[[agents]]")[0].replace(
        "wss://relay.example.org", f"ws://127.0.0.1:{port}"
    )
    for name, role in (*((site, []) for site in SITES), ("operator", ["--operator"])):
        ring += command_here("keygen", tmp_path / name, "--no-address", *role).stdout
    random = np.random.default_rng(0)
    wards, ages = random.choice(["medical", "surgical", "icu"], 600), random.uniform(40, 90, 600)
    rows = pd.DataFrame({"ward": wards, "age": ages})
    rows["readmitted"] = 1 * (random.logistic(size=600) < (ages - 65) / 20 + (wards == "icu"))
    for place, site in enumerate(SITES):
        rows[place::3].to_csv(tmp_path / site / "north.csv", index=False)
        (tmp_path / site / "part.toml").write_text(part + "approve = true\n" * (site == "west"))
    for name in (*SITES, "operator"):
        (tmp_path / name / "ring.toml").write_text(ring)
    (tmp_path / "study.toml").write_text(study)

    with ExitStack() as stack:

        def start(name, *arguments):
            stack.callback((started := Started(tmp_path / name, *arguments)).kill)
            return started

        start("relay", "relay", tmp_path / "operator/ring.toml")
        for site in SITES:
            start(site, "agent", tmp_path / site, "--serve")
        options = ["--json", "--patience=120", f"--dashboard={port + 1}"]
        submit = start("submit", "submit", tmp_path / "study.toml", tmp_path / "operator", *options)
        submit.says("west awaits its owner's approval")
        direct = build_opener(ProxyHandler({}))
        assert ">waiting<" in direct.open(f"http://127.0.0.1:{port + 1}/").read().decode()
        assert "Accepted." in command_here("approve", tmp_path / "west", input="y\n").stdout
        result = submit.ends(0)
    pooled = smf.logit(
        "readmitted ~ age + I(1 * (ward == 'surgical')) + I(1 * (ward == 'icu'))", rows
    )
    assert result["variables"] == ["intercept", "age", "ward=surgical", "ward=icu"]
    np.testing.assert_allclose(result["x"], pooled.fit(disp=False).params, rtol=1e-6)
