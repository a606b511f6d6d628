"""`--delay`, `--bandwidth` and `--crash`. Load adds time, so only its lower bounds are asserted."""

import socket
import threading
import time
from contextlib import contextmanager

import psutil
import pytest
from problems import regression_problem
from processes import command_here, wait_for

import proxring
from proxring import InputError
from proxring.coordinator.launch.forwarder import Forwarder
from proxring.coordinator.launch.network import Network, parse_network


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (("25ms", "10Mbit", None), Network(0.025, 1.25e6)),
        (("1.5 s", "100kB/s", ["a@b@7"]), Network(1.5, 1e5, (("a@b", 7),))),
        (("0", "8e3bps", []), Network(0.0, 1000.0)),
    ],
)
def test_quantities_have_units(options, expected):
    assert parse_network(*options) == expected


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--delay", "25"], "--delay: expected a number with its unit"),
        (["--delay", "-1ms"], "--delay: expected"),
        (["--delay", "1e99s"], "at most 60s"),
        (["--bandwidth", "10Mb"], "10Mbit or 100kB"),
        (["--bandwidth", "0"], "at least 1kbit"),
        (["--crash", "plant-b"], "NAME@ROUND"),
        (["--crash", "plant-x@3"], "unknown party 'plant-x'"),
        (["--crash", "operator@3", "--no-operator"], "unknown party 'operator'"),
        (["--delay", "1ms", "--in-process"], "in process"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(flags, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        command_here("run", "stackloss", "--out", tmp_path / "out", *flags)
    assert not (tmp_path / "out").exists()


@contextmanager
def connected(forwarder):
    """Yield both ends of a connection through the forwarder."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        port = forwarder.route("far", f"127.0.0.1:{server.getsockname()[1]}").partition(":")[2]
        with socket.create_connection(("127.0.0.1", port), 60) as near, server.accept()[0] as far:
            far.settimeout(60)
            yield near, far


def test_the_delay_is_one_way_in_each_direction():
    with Forwarder(delay=0.05) as forwarder, connected(forwarder) as (near, far):
        for source, target in 2 * [(near, far), (far, near)]:
            began = time.monotonic()
            source.sendall(b"x")
            assert target.recv(1) == b"x"
            assert time.monotonic() - began >= 0.05
    assert forwarder.streams == {"far": [b"xx", b"xx"]}


@pytest.mark.parametrize(("size", "rate"), [(60_000, 200_000), (20_000_000, 1e8)])
def test_a_throttled_stream_arrives_whole_and_before_its_end(size, rate):
    sent = bytes(range(250)) * (size // 250)
    with Forwarder(0.01, rate, keep=False) as forwarder, connected(forwarder) as (near, far):
        sender = threading.Thread(target=lambda: (near.sendall(sent), near.close()))
        began = time.monotonic()
        sender.start()
        with far.makefile("rb") as stream:
            assert stream.read() == sent
        assert time.monotonic() - began >= size / rate
        sender.join()


def test_the_forwarder_closes_what_its_peers_have_closed():
    process = psutil.Process()
    with Forwarder(0.001) as forwarder:
        before = process.num_fds()
        with connected(forwarder) as (near, far):
            near.sendall(b"x")
            assert far.recv(1) == b"x"
        # Only its listener stays.
        wait_for(lambda: process.num_fds() <= before + 1)


@pytest.mark.long
def test_a_slow_ring_with_crashes_ends_on_the_undisturbed_x(tmp_path):
    scenario = regression_problem(
        method="km", stop={"rounds": 30, "measure_every": 5}, recovery={"checkpoint_seconds": 0}
    )
    crash = ["agent-2@8", "agent-1@20", "operator@5", "agent-3@31000"]
    with pytest.warns(UserWarning, match="agent-3: no crash at round 31000") as caught:
        result = proxring.solve(
            scenario, delay="10ms", bandwidth="1Mbit", crash=crash, out=tmp_path
        )
    assert len(caught) == 1
    assert result.x.tolist() == proxring.solve(scenario, in_process=True).x.tolist()
    # Every round has a checkpoint, so the ring goes back by one at most.
    assert result.recoveries == pytest.approx((8, 20), abs=1)
    assert result.seconds >= 30 * 3 * 0.010
    conditions = {
        "operator": True,
        "delay_seconds": 0.01,
        "bytes_a_second": 125e3,
        "crashes": crash,
    }
    assert proxring.read_run(tmp_path).settings["run"] == conditions
