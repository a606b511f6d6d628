"""The live page and the metrics show what the operator knows, and nothing else."""

import http.client
import os
import pty
import re
import shutil
import signal
import socket
import subprocess
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from deploy.conftest import port, start  # noqa: F401 - fixtures
from problems import mean_problem
from processes import COMMAND, command_here, wait_for
from prometheus_client.parser import text_string_to_metric_families

import proxring
from proxring.agents.methods.base import Figures
from proxring.agents.settings import Settings
from proxring.coordinator.deployment.deploy import deploy_on_loopback
from proxring.dashboard import live_page
from proxring.dashboard.curves import curves
from proxring.protocol.messages import Progress

HOSTILE = '<img src=x onerror="alert(1)">'
NAMES = ["north", HOSTILE, "west"]
SETTINGS = Settings("a <b>study</b>", 2, method="consensus")
RUNNING = Progress(b"1" * 16, True, 40, 44, 2500, [], [], None, [("duality gap", 0.25, 1e-6)])


def get(port, path="/", host=None, method="GET"):  # noqa: F811
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(method, path, headers={} if host is None else {"Host": host})
        response = connection.getresponse()
        return response.status, response.read().decode()


def metrics(port):  # noqa: F811
    try:
        families = text_string_to_metric_families(get(port, "/metrics")[1])
    except ConnectionError:
        return {}
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


@pytest.fixture
def state(port):  # noqa: F811
    with live_page(str(port), SETTINGS, NAMES) as state:
        yield state


def test_the_page_and_the_metrics_follow_a_recovery(state, port):  # noqa: F811
    assert metrics(port)["proxring_status", "waiting"] == 1
    state.watch(RUNNING, [Figures(n, 9.0 - n, 0.5) for n in range(4)])
    again = Progress(b"2" * 16, True, 3, 5, 300, [2], [1], None, RUNNING.unmet)
    for rows in ([Figures(0, 9.0, 0.5), Figures(1, 8.0, 0.5)], [Figures(2, 6.5, 0.125)]):
        state.watch(again, rows)
    assert state.columns()["objective"].tolist() == [9.0, 8.0, 6.5]
    assert metrics(port) == {
        ("proxring_round",): 3,
        ("proxring_agents",): 3,
        ("proxring_laps",): 5,
        ("proxring_payload_bytes",): 300,
        ("proxring_recoveries",): 1,
        ("proxring_objective",): 6.5,
        ("proxring_residual",): 0.125,
        ("proxring_seconds",): 0,
        ("proxring_status", "running"): 1,
        ("proxring_restarts", HOSTILE): 1,
        ("proxring_unmet", "duality gap"): 0.25,
    }
    page = get(port)[1]
    assert "duality gap" in page and "300 bytes" in page and "Primal residual" in page
    assert "<img src=x" not in page and "<b>study" not in page and "&lt;img src=x" in page
    assert "http://" not in page and "https://" not in page


def test_a_curve_lies_where_its_values_say():
    columns = dict.fromkeys(Figures._fields, np.full(3, np.nan))
    columns |= {"round": np.array([0.0, 50, 100]), "gap": np.array([1, -1e-2, 1e-4])}
    (drawn,) = curves(columns, "consensus", [])
    # From corner to corner of the plot, through its middle.
    assert 'd="M70.0 10.0L275.0 100.0L480.0 190.0"' in drawn and ">1e-4<" in drawn


@pytest.mark.parametrize("values", [[5, 5], [0, 0], [np.nan, 1], [1e308, -1e308], [1e-320, 1]])
def test_no_history_breaks_the_page(state, port, values):  # noqa: F811
    state.watch(None, [Figures(n, value, value) for n, value in enumerate(values)])
    status, page = get(port)
    assert status == 200 and not re.search(r"\b(nan|inf)\b", page.partition('id="curves"')[2])


def test_a_party_that_cannot_be_reached_is_named(state, port):  # noqa: F811
    state.watch(Progress(b"1" * 16, True, 1, 1, 8, [], [], "west", []), [])
    assert "west cannot be reached" in get(port)[1]
    assert metrics(port)["proxring_status", "waiting"] == 1


@pytest.mark.parametrize("path", ["/", "/metrics"])
def test_only_an_address_or_localhost_may_be_the_host(state, port, path):  # noqa: F811
    for host in ("example.org", f"localhost.example.org:{port}", "127.0.0.1.example.org", "", "["):
        assert get(port, path, host)[0] == 403
    for host in (f"localhost:{port}", f"127.0.0.1:{port}", "[::1]:80"):
        assert get(port, path, host)[0] == 200


def test_nothing_can_be_changed_and_no_file_is_served(state, port):  # noqa: F811
    assert [get(port, method=method)[0] for method in ("POST", "PUT", "DELETE")] == [501] * 3
    assert get(port, "/../pyproject.toml")[0] == 404


def test_a_silent_client_delays_nobody(state, port):  # noqa: F811
    with socket.create_connection(("127.0.0.1", port)):
        state.watch(RUNNING, [])
        assert metrics(port)["proxring_round",] == 40


def test_the_answer_is_shown_without_private_values(port):  # noqa: F811
    scenario, _ = mean_problem(3)
    result = proxring.solve(scenario, in_process=True)
    with live_page(str(port), scenario.resolved().settings, result.agents) as state:
        state.finish(replace(result, private={"agent-1": {"secret": 7.25}}))
        page = get(port)[1]
        assert metrics(port)["proxring_round",] == result.rounds
    assert state.snapshot.result.private is None
    assert ">solved<" in page and "<h2>Answer</h2>" in page


def test_bad_uses_are_refused(state, port):  # noqa: F811
    for flags, cause in (
        ([port], "cannot listen on 127.0.0.1"),
        (["example.org:80"], "give an IP address"),
        ([port, "--in-process"], "what the operator of a ring knows"),
    ):
        with pytest.raises(proxring.InputError, match=cause):
            command_here("run", "stackloss", "--dashboard", *flags)


@pytest.mark.long
def test_an_operator_on_its_own_host_names_the_lost_agent(tmp_path, port, start):  # noqa: F811
    scenario, _ = mean_problem(3, method="km", stop={"rounds": 10**8})
    *agents, operator = deploy_on_loopback(scenario, tmp_path / "ring", port=port)
    running = [start(folder) for folder in agents]
    start(operator, "--dashboard", page := port + 4)
    wait_for(lambda: metrics(page).get(("proxring_laps",), 0) > 100, 120)
    running[2].kill()
    start(agents[2])
    wait_for(lambda: metrics(page)["proxring_recoveries",] == 1, 120)
    assert [key for key in metrics(page) if key[0] == "proxring_restarts"] == [
        ("proxring_restarts", scenario.agents[2].name)
    ]


@pytest.mark.long
@pytest.mark.skipif(shutil.which("chromium") is None, reason="needs Chromium")
def test_a_browser_follows_a_run_with_a_crash_to_its_answer(port):  # noqa: F811
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=120_000)
    words = "run paper --method km --rounds 500 --delay 3ms --crash agent-4@150 --dashboard"
    keyboard, terminal = pty.openpty()
    os.set_blocking(keyboard, False)
    with sync_playwright() as playwright, os.fdopen(keyboard, "rb", buffering=0) as screen:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        requested, errors = set(), []
        page.on("request", lambda request: requested.add(request.url.partition(",")[0]))
        page.on("console", lambda message: errors.append(message.text))
        command = [*COMMAND, *words.split(), str(port)]
        process = subprocess.Popen(command, stdout=terminal, stderr=terminal)
        os.close(terminal)
        try:
            wait_for(lambda: metrics(port))
            page.goto(f"http://127.0.0.1:{port}/")
            rounds = set()
            for _ in range(1000):
                screen.read(2**16)
                rounds |= set(page.locator("#now dt:text-is('Round') + dd").all_inner_texts())
                if page.locator("#ended").count():
                    break
                page.wait_for_timeout(200)
            assert len(rounds) > 3
            expect(page.locator(".status")).to_have_text("completed")
            expect(page.locator("#ring td")).to_have_text("agent-4")
            expect(page.locator("#now")).to_contain_text("The ring recovered once")
            assert page.locator("#now img").first.evaluate("image => image.naturalWidth") > 0
            assert requested <= {f"http://127.0.0.1:{port}/", "data:image/svg+xml;base64"}
            assert errors == []
            # On a terminal the page outlives the run, until Ctrl-C.
            assert process.poll() is None
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
        finally:
            process.kill()
            process.wait()
