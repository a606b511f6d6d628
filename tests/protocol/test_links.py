import os
import socket
import threading
import time
from contextlib import ExitStack, closing

import pytest
import zmq
from processes import wait_for

from proxring.protocol.errors import RemoteError
from proxring.protocol.keys import SecretKey
from proxring.protocol.links import Dialer, Listener, Switchboard, open_links
from proxring.protocol.links.fragments import FRAGMENT_BYTES, MARK, Assembly, cut
from proxring.protocol.roster import Member, Roster, Seat

OURS, THEIRS = SecretKey.generate(), SecretKey.generate()


@pytest.fixture
def board():
    with ExitStack() as stack:
        yield lambda secret: stack.enter_context(
            closing(Switchboard(secret, 10**6, 0.02, fragments=True))
        )


def listen(board, address="127.0.0.1:*"):
    listener = Listener(board(THEIRS), address, Member("ours", OURS.public, ""))
    return listener, listener.socket.last_endpoint.decode().rpartition(":")[2]


def dial(switchboard, address):
    return Dialer(switchboard, Member("theirs", THEIRS.public, address), time.monotonic())


def watch(link, run_ended=False):
    return link.watch("ours", None, time.monotonic(), run_ended=run_ended)


def arrives(dialer, listener):
    watch(dialer)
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
    # The news of the close may come before the frames that say that the run has ended.
    watch(listener)
    listener.watch("ours", None, time.monotonic() + 60, run_ended=True)
    assert caplog.text.count("a connection closed") == lines
    listener.watch("ours", None, time.monotonic() + 60, run_ended=False)
    assert caplog.text.count("a connection closed") == 1


def complaint(link, words):
    """Watch until the link's description holds the words."""

    def described():
        state = watch(link)
        return words in state.description and state

    return wait_for(described, 20)


def test_a_closed_port_is_named_with_its_cause(board, caplog):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        dialer = dial(board(OURS), address)
        assert complaint(dialer, f"ours dials it at {address}: connection refused").is_unreachable
        wait_for(lambda: watch(dialer) and caplog.text)
    assert f"cannot reach theirs at {address}, and keeps trying: connection refused" in caplog.text


def test_a_name_that_does_not_exist_is_named(board, monkeypatch):
    def gethostbyname(host):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "gethostbyname", gethostbyname)
    dialer = dial(board(OURS), "nowhere.invalid:7400")
    complaint(dialer, "the name nowhere.invalid could not be looked up (name or service not known)")


def test_both_ends_tell_of_a_key_that_is_refused(board):
    listener, port = listen(board)
    dialer = dial(board(SecretKey.generate()), f"127.0.0.1:{port}")
    complaint(dialer, "it refused the key")
    assert complaint(listener, "refused a connection: its key is not that of ours").is_awaited


def test_a_handshake_under_way_is_not_cut_by_a_redial(board):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        dialer = dial(board(OURS), f"127.0.0.1:{mute.getsockname()[1]}")
        with mute.accept()[0] as connection:
            # Its greeting shows that the dialler has seen the connection.
            connection.recv(1)
            first = dialer.socket
            dialer.watch("ours", None, time.monotonic() + 60, run_ended=False)
            assert dialer.socket is first


def test_a_long_frame_arrives_whole_and_each_part_is_a_sign_of_life(board):
    listener, port = listen(board)
    dialer, frame = dial(board(OURS), f"127.0.0.1:{port}"), os.urandom(3 * FRAGMENT_BYTES + 1)
    began = time.monotonic()
    dialer.socket.send(next(cut(frame)))
    wait_for(lambda: listener.receive() is None and watch(listener).fragment_at >= began, 10)
    dialer.send(frame)
    assert wait_for(listener.receive, 10) == frame


def test_parts_of_two_frames_are_never_joined():
    assembly, size = Assembly(10**6), 2 * FRAGMENT_BYTES + 5
    first, second = list(cut(b"a" * size)), list(cut(b"b" * size))
    assert [assembly.add(part) for part in (first[0], *second[1:], first[2])] == [None] * 4
    assert [assembly.add(part) for part in second][-1] == b"b" * size
    for bad in (MARK, first[0][:-1], first[2] + b"a", next(cut(bytes(10**6 + 1)))):
        with pytest.raises(RemoteError):
            assembly.add(bad)


def test_one_port_keeps_its_callers_apart_by_their_keys(board):
    secrets = [SecretKey.generate() for _ in range(3)]
    with socket.create_server(("127.0.0.1", 0)) as server:
        addresses = [f"127.0.0.1:{server.getsockname()[1]}", None, "127.0.0.1:1"]
        agents = tuple(map(Member, "abc", (secret.public for secret in secrets), addresses))
        seat = Seat(Roster(agents), 0, secrets[0], server.detach())
    from_c, to_b = open_links(board(secrets[0]), seat, time.monotonic())
    b, c, c_as_b = (
        Dialer(board(secrets[index]), agents[0], time.monotonic(), line)
        for index, line in ((1, b"b"), (2, b"o"), (2, b"b"))
    )
    b.send(b"from b")
    assert wait_for(to_b.receive, 10) == b"from b"
    c_as_b.send(b"on the wrong line")
    assert wait_for(lambda: from_c.socket.poll(10), 10)
    c.send(b"from c")
    assert wait_for(from_c.receive, 10) == b"from c"
    to_b.send(b"for b")
    assert wait_for(b.receive, 10) == b"for b"
    assert (to_b.receive(), c_as_b.receive(), c.receive()) == (None, None, None)
