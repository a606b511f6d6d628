"""`proxring relay` and real parties on loopback, none of which opens a port."""

import os
import shutil
import socket
import ssl
import subprocess
from contextlib import suppress
from dataclasses import replace

import psutil
import pytest
from deploy.slow_scenario import checkpoints, write_slow_scenario
from processes import COMMAND, command_here, wait_for
from relay.relays import write_certificate

import proxring
from proxring import InputError
from proxring.coordinator.deployment.addresses import relay_address, relay_url
from proxring.coordinator.deployment.deploy import deploy_on_loopback
from proxring.coordinator.deployment.ringfile import read_ring, ring_files
from proxring.protocol.keys import SecretKey


@pytest.fixture
def spawn(tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    started = []

    def spawn(*command):
        log = tmp_path / f"server-{len(started)}.log"
        with log.open("w") as file:
            started.append(subprocess.Popen(list(map(str, command)), stdout=file, stderr=file))
        return started[-1], log.read_text

    yield spawn
    for process in started:
        process.kill()
        process.wait()


def deploy(tmp_path, url):
    scenario = proxring.load(write_slow_scenario(tmp_path / "source"))
    folders = deploy_on_loopback(scenario, tmp_path / "ring")
    ring = read_ring(folders[0] / "ring.toml")
    *agents, operator = (replace(one, address=None) for one in (*ring.agents, ring.operator))
    (text,) = ring_files(replace(ring, agents=tuple(agents), operator=operator, relay=url)).values()
    for folder in (*folders, tmp_path):
        (folder / "ring.toml").write_bytes(text)
    return folders, proxring.solve(scenario, in_process=True).x.tolist()


def served_certificate(port):
    with suppress(OSError):
        return ssl.get_server_certificate(("127.0.0.1", port), timeout=10)


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("tinyproxy"), reason="needs tinyproxy")
def test_a_run_goes_through_a_proxy_and_tls_and_outlives_the_relay(
    tmp_path, port, start, spawn, monkeypatch
):
    folders, undisturbed = deploy(tmp_path, f"wss://127.0.0.1:{port}")
    certificate, key = write_certificate(tmp_path)
    command = [*COMMAND, "relay", tmp_path / "ring.toml", "--cert", certificate, "--key", key]
    relay, _ = spawn(*command)
    (tmp_path / "proxy.conf").write_text(
        f"Listen 127.0.0.1\nPort {port + 1}\nAllow 127.0.0.1\nConnectPort {port}\n"
        "Timeout 600\nMaxClients 50\nBasicAuth ward seven\n"
    )
    spawn("tinyproxy", "-d", "-c", tmp_path / "proxy.conf")
    monkeypatch.setenv("HTTPS_PROXY", f"http://ward:seven@127.0.0.1:{port + 1}")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    (folders[0] / "brake").touch()
    parties = [start(folder) for folder in folders]
    wait_for(lambda: len(checkpoints(folders[2])) == 2, 120)
    for party in parties:
        connections = psutil.Process(party.process.pid).net_connections("inet")
        assert {one.raddr and one.raddr.port for one in connections} == {port + 1}

    relay.kill()
    relay.wait()
    for party in parties:
        wait_for(lambda party=party: "cannot use the relay" in party.log)
    (folders[0] / "brake").unlink()
    spawn(*command)
    for party in parties:
        assert party.ends(0)["x"] == undisturbed
        assert "reached the relay" in party.log and "seven" not in party.log
    assert not proxring.read_run(folders[0] / "result").recoveries


@pytest.mark.long
def test_the_relay_follows_its_ring_file_and_certificate(tmp_path, port, start, spawn, monkeypatch):
    folders, undisturbed = deploy(tmp_path, f"wss://127.0.0.1:{port}")
    ring_file, (certificate, key) = tmp_path / "ring.toml", write_certificate(tmp_path)
    text, east = ring_file.read_text(), read_ring(ring_file).agents[1]
    ring_file.write_text(text.replace(str(east.key), str(SecretKey.generate().public)))
    _, log = spawn(*COMMAND, "relay", ring_file, "--cert", certificate, "--key", key)
    first = wait_for(lambda: served_certificate(port))
    key.write_text("half written")
    wait_for(lambda: "not a certificate and its key" in log())
    assert served_certificate(port) == first
    write_certificate(tmp_path)
    wait_for(lambda: served_certificate(port) == certificate.read_text() != first)

    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    parties = [start(folder) for folder in folders]
    wait_for(lambda: "the relay refused the key" in parties[1].log)
    ring_file.write_text("half written")
    wait_for(lambda: f"{ring_file}" in log() and log().count("goes on as before") > 1)
    ring_file.write_text(text)
    assert [party.ends(0)["x"] for party in parties] == [undisturbed] * 4


def test_the_relay_names_bad_input(tmp_path, port):
    (folder, *_) = deploy_on_loopback(proxring.load("stackloss"), tmp_path / "ring")
    ring_file, (certificate, key) = folder / "ring.toml", write_certificate(tmp_path)
    text = ring_file.read_text()
    with socket.create_server(("127.0.0.1", port)):
        for scheme, options, cause in (
            (None, [], "names no relay"),
            ("ws", [], f"cannot listen on 127.0.0.1:{port}: Address already in use"),
            ("ws", ["--listen", "99999"], "--listen: a port is from"),
            ("ws", ["--cert", certificate, "--key", key], "write wss://"),
            ("wss", ["--key", key], "give --cert too"),
            ("wss", ["--cert", certificate], "not a certificate and its key"),
            ("wss", ["--cert", tmp_path / "none"], "cannot read"),
        ):
            line = f'relay = "{scheme}://127.0.0.1:{port}"\n' if scheme else ""
            ring_file.write_text(line + text)
            with pytest.raises(InputError, match=cause):
                command_here("relay", ring_file, *options)


def test_the_urls_of_a_relay():
    assert relay_url(" WSS://Relay.Example.org/Ring ") == "wss://relay.example.org/Ring"
    assert relay_address("wss://relay.example.org/Ring") == "relay.example.org:443"
    assert relay_address(relay_url("ws://[::1]:7400")) == "[::1]:7400"
    for bad in (7, "relay.example.org", "https://a", "wss://", "wss://me:word@a", "ws://a:0"):
        with pytest.raises(InputError):
            relay_url(bad)
