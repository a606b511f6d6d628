import socket
import threading
import time
from contextlib import ExitStack, closing

import pytest
import zmq
from processes import wait_for

from proxring.protocol.keys import SecretKey
from proxring.protocol.links import Dialer, Listener, Switchboard
from proxring.protocol.roster import Member

OURS, THEIRS = SecretKey.generate(), SecretKey.generate()


@pytest.fixture
def board():
    with ExitStack() as stack:
        yield lambda secret: stack.enter_context(closing(Switchboard(secret, 1000, 0.02)))


def listen(board, address="127.0.0.1:*"):
    listener = Listener(board(THEIRS), address, Member("ours", OURS.public, ""))
    return listener, listener.socket.last_endpoint.decode().rpartition(":")[2]


def dial(switchboard, address):
    return Dialer(switchboard, Member("theirs", THEIRS.public, address), time.monotonic())


def arrives(dialer, listener):
    dialer.redial_if_silent(0.0, time.monotonic(), 1.0)
    dialer.send(b"hello")
    return listener.receive() == b"hello"


def test_a_name_that_gets_no_answer_holds_up_no_other_link(board, monkeypatch):
    released, asked = threading.Event(), []

    def gethostbyname(host):
        asked.append(host)
        if host == "away.invalid":
            released.wait(60)
        return "127.0.0.1"

    monkeypatch.setattr(socket, "gethostbyname", gethostbyname)
    (listener, port), ours = listen(board), board(OURS)
    away, present = dial(ours, f"away.invalid:{port}"), dial(ours, f"here.invalid:{port}")
    try:
        for _ in range(5):
            assert not arrives(away, listener)
        wait_for(lambda: arrives(present, listener), 10)
        assert asked.count("away.invalid") == 1
    finally:
        released.set()


def test_a_name_is_followed_to_its_new_address(board, monkeypatch):
    hosts = ["127.0.0.2"]
    monkeypatch.setattr(socket, "gethostbyname", lambda host: hosts[-1])
    listener, port = listen(board)
    dialer = dial(board(OURS), f"moving.invalid:{port}")
    for _ in range(5):
        assert not arrives(dialer, listener)
    hosts.append("127.0.0.1")
    wait_for(lambda: arrives(dialer, listener), 10)


@pytest.mark.parametrize(("returns", "lines"), [(False, 0), (True, 1)])
def test_at_the_end_a_close_is_logged_unless_it_is_the_peer_leaving(board, caplog, returns, lines):
    listener, port = listen(board)
    with closing(Switchboard(OURS, 1000, 0.02)) as leaving:
        first = dial(leaving, f"127.0.0.1:{port}")
        first.send(b"hello")
        wait_for(lambda: listener.receive() == b"hello", 10)
    # A dealer can send for as long as it has a connection.
    wait_for(lambda: not listener.socket.poll(0, zmq.POLLOUT), 10)
    if returns:
        second = dial(board(OURS), f"127.0.0.1:{port}")
        second.send(b"again")
        wait_for(lambda: listener.receive() == b"again", 10)
    listener.log_events(run_ended=True)
    assert caplog.text.count("a connection closed") == lines
