"""The relay, and links through it, in one process."""

import os
import socket
import ssl
import time
from contextlib import ExitStack, closing, suppress

import pytest
import zmq
from processes import wait_for
from relay.relays import RunningRelay, write_certificate
from websockets.client import ClientProtocol
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect
from websockets.uri import parse_uri

from proxring.protocol.keys import SecretKey
from proxring.protocol.links import Switchboard, admission, open_links, relayed_link, tunnel
from proxring.protocol.links.admission import End
from proxring.protocol.links.relay import Limits, Relay
from proxring.protocol.roster import Member, Roster, Seat

SECRETS = {name: SecretKey.generate() for name in ("a", "b", "c", "stranger")}
EVERYBODY = {name: Member(name, secret.public, None) for name, secret in SECRETS.items()}
MEMBERS = [EVERYBODY[name] for name in "abc"]


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start(stack):
    return lambda **options: stack.enter_context(closing(RunningRelay(MEMBERS, **options)))


@pytest.fixture
def board(stack):
    return lambda name: stack.enter_context(
        closing(Switchboard(SECRETS[name], 10**7, 0.05, fragments=True))
    )


def end_of(switchboard, url, peer, calls, line=b"o"):
    return relayed_link(switchboard, url, EVERYBODY[peer], line, calls, time.monotonic())


def pair(board, url):
    return end_of(board("a"), url, "b", True), end_of(board("b"), url, "a", False)


def describe(link):
    return link.watch("own", None, time.monotonic(), run_ended=False).description


def assert_carries(sender, receiver):
    frame = b"\0" + os.urandom(8)

    def arrives():
        sender.send(frame)
        return frame in (receiver.receive(), *receiver.waiting())

    wait_for(arrives, 20)


def claim(stack, url, own, peer, calls=True, line=b"o", secret=None):
    """Dial the relay by hand."""
    client = stack.enter_context(connect(url, close_timeout=0.1, max_queue=1))
    end = End(EVERYBODY[own].key.link, EVERYBODY[peer].key.link, calls, line)
    client.answer = admission.answer(client.recv(10), SECRETS[secret or own], end)
    client.send(client.answer)
    return client


def close_code(client):
    with pytest.raises(ConnectionClosed) as closed:
        for _ in range(5):
            client.recv(10)
    return closed.value.rcvd and closed.value.rcvd.code


def is_closed(plain):
    plain.settimeout(10)
    with suppress(ConnectionResetError):
        while plain.recv(4096):
            pass
    return True


def test_frames_cross_both_ways_and_the_relay_sees_only_a_curve_session(start, board):
    seen = []

    class Curious(Relay):
        async def _pass(self, place, message):
            seen.append(message)
            await super()._pass(place, message)

    caller, answerer = pair(board, start(kind=Curious).url)
    frame = b"in the clear " * 200_000
    caller.send(frame)
    assert wait_for(answerer.receive, 20) == frame
    answerer.send(b"in the clear too")
    assert wait_for(caller.receive, 20) == b"in the clear too"
    copied = b"".join(seen)
    assert len(copied) > len(frame) and b"CURVE" in copied and b"in the clear" not in copied


def test_the_last_frame_of_a_party_that_leaves_arrives(start, board):
    url = start().url
    answerer, frame = end_of(board("b"), url, "a", False), b"\0" + os.urandom(500_000)
    with closing(Switchboard(SECRETS["a"], 10**7, 0.05, fragments=True)) as leaving:
        caller = end_of(leaving, url, "b", True)
        assert_carries(caller, answerer)
        caller.send(frame)
    wait_for(lambda: answerer.receive() == frame, 20)
    assert_carries(end_of(board("a"), url, "b", True), answerer)


@pytest.mark.parametrize("names", ["a", "ab", "abc"])
def test_a_ring_without_addresses_is_wired_through_the_relay(start, board, names):
    roster = Roster(tuple(EVERYBODY[name] for name in names), None, start().url)
    links = [
        open_links(board(name), Seat(roster, place, SECRETS[name], None), time.monotonic())
        for place, name in enumerate(names)
    ]
    for place, (inbound, _) in enumerate(links):
        assert_carries(links[place - 1][1], inbound)
        assert_carries(inbound, links[place - 1][1])


def test_links_outlive_a_restart_of_the_relay(start, board):
    first = start()
    caller, answerer = pair(board, first.url)
    assert_carries(caller, answerer)
    first.close()
    for link in (caller, answerer):
        wait_for(lambda link=link: "connection refused" in describe(link), 20)
    start(port=first.port)
    assert_carries(caller, answerer)
    assert_carries(answerer, caller)


def test_a_relay_that_falls_silent_is_dialled_anew(board, monkeypatch):
    monkeypatch.setattr(tunnel, "SILENCE_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        link = end_of(board("a"), f"ws://127.0.0.1:{mute.getsockname()[1]}", "b", False)
        mute.settimeout(10)
        with mute.accept()[0], mute.accept()[0]:
            assert "no answer from the relay" in describe(link)


@pytest.mark.parametrize(
    ("own", "peer", "words"),
    [
        ("stranger", "a", "the relay refused the key"),
        ("a", "stranger", "lacks the other party's key"),
        ("a", "b", "it is not at the relay"),
    ],
)
def test_a_party_says_why_it_is_not_joined(start, board, own, peer, words):
    link = end_of(board(own), start().url, peer, True)
    wait_for(lambda: words in describe(link), 20)


def test_a_listed_key_must_be_proved_anew_on_each_connection(start, stack):
    url = start().url
    assert close_code(claim(stack, url, "a", "b", secret="stranger")) == 1008
    honest = claim(stack, url, "a", "b")
    assert honest.recv(10) == admission.ADMITTED
    with connect(url) as again:
        again.recv(10)
        again.send(honest.answer)
        assert close_code(again) == 1008
    other = claim(stack, url, "b", "a", calls=False)
    assert [other.recv(10), other.recv(10)] == [admission.ADMITTED, admission.JOINED]


@pytest.mark.long
def test_a_relay_cannot_put_one_member_in_the_place_of_another(start, board):
    class Confused(Relay):
        async def _host(self, connection, end):
            if end.own == EVERYBODY["c"].key.link:
                end = end._replace(own=EVERYBODY["a"].key.link)
            return await super()._host(connection, end)

    url = start(kind=Confused).url
    # The board also admits c, on another link.
    shared = board("b")
    from_a, _ = end_of(shared, url, "a", False), end_of(shared, url, "c", False)
    refusals = shared.monitor(from_a.socket, zmq.EVENT_HANDSHAKE_FAILED_AUTH)
    caller = end_of(board("c"), url, "b", True)
    caller.send(b"from c")
    # The refusal is read where it is made, since its word to the caller can be lost in the close.
    wait_for(lambda: describe(caller) and list(refusals.events()), 20)
    assert from_a.receive() is None


def test_a_newer_connection_takes_the_place_of_the_older(start, stack):
    url = start().url
    older = claim(stack, url, "a", "b")
    older.recv(10)
    assert claim(stack, url, "a", "b").recv(10) == admission.ADMITTED
    assert close_code(older) == admission.REPLACED


def test_a_key_that_is_struck_out_loses_its_links(start, board):
    running = start()
    caller, answerer = pair(board, running.url)
    assert_carries(caller, answerer)
    running.admit_only(MEMBERS[1:])
    wait_for(lambda: "the relay refused the key" in describe(caller), 20)


def test_garbage_closes_only_its_own_connection(start, board, stack, capfd):
    running = start()
    caller, answerer = pair(board, running.url)
    assert_carries(caller, answerer)
    for garbage in (os.urandom(5000) + b"\r\n", b"GET / HTTP/1.1\r\n\r\n", b"a" * 20_000):
        with socket.create_connection(("127.0.0.1", running.port)) as plain:
            plain.sendall(garbage)
            assert is_closed(plain)
    for garbage in ("text", b"", bytes(97), os.urandom(98), bytes(admission.LONGEST_MESSAGE + 1)):
        with connect(running.url) as client:
            client.send(garbage)
            assert close_code(client) in (1008, 1009)
    early = claim(stack, running.url, "c", "a")
    early.send(b"before the other end")
    close_code(early)
    answerer.send(b"still here")
    assert wait_for(caller.receive, 20) == b"still here"
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize("secure", [False, True])
def test_idle_strangers_are_few_and_lock_no_member_out(
    start, board, stack, tmp_path, monkeypatch, secure
):
    tls, files = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), write_certificate(tmp_path)
    tls.load_cert_chain(*files)
    monkeypatch.setenv("SSL_CERT_FILE", str(files[0]))
    running = start(limits=Limits(strangers=3, admission_seconds=600), tls=tls if secure else None)

    def idlers():
        address = ("127.0.0.1", running.port)
        return [stack.enter_context(socket.create_connection(address)) for _ in range(5)]

    assert all(map(is_closed, idlers()[:2]))
    caller, answerer = pair(board, running.url)
    assert_carries(caller, answerer)
    assert all(map(is_closed, idlers()[:2]))
    answerer.send(b"still here")
    assert wait_for(caller.receive, 20) == b"still here"


def test_a_key_has_a_limit_on_its_connections(start, stack):
    url = start(limits=Limits(spare_connections=1)).url
    for line in range(len(MEMBERS) + 1):
        assert claim(stack, url, "a", "b", line=bytes([line])).recv(10) == admission.ADMITTED
    assert close_code(claim(stack, url, "a", "b")) == admission.TOO_MANY
    assert claim(stack, url, "b", "a").recv(10) == admission.ADMITTED


def test_silence_is_closed_and_keepalives_are_not(start, stack, board, monkeypatch):
    monkeypatch.setattr(admission, "KEEPALIVE_SECONDS", 0.1)
    running = start(limits=Limits(admission_seconds=1, idle_seconds=1))
    waiting = end_of(board("b"), running.url, "a", False)
    wait_for(lambda: "it is not at the relay" in describe(waiting), 20)
    (place,) = running.relay._places.values()
    with socket.create_connection(("127.0.0.1", running.port)) as plain:
        unproved, mute = (
            stack.enter_context(connect(running.url)),
            claim(stack, running.url, "c", "a"),
        )
        assert is_closed(plain) and close_code(unproved) == 1008
    with pytest.raises(ConnectionClosed):
        for _ in range(200):
            mute.recv(10)
    assert list(running.relay._places.values()) == [place]


def test_a_receiver_that_takes_nothing_holds_its_sender_back(start, stack):
    running = start(limits=Limits(idle_seconds=1))
    deaf = claim(stack, running.url, "b", "a", calls=False)
    assert deaf.recv(10) == admission.ADMITTED
    sender, sent = claim(stack, running.url, "a", "b"), 0
    assert [sender.recv(10), sender.recv(10)] == [admission.ADMITTED, admission.JOINED]
    with pytest.raises(ConnectionClosed):
        # The system's own buffers take some tens of megabytes.
        while sent < 2**27:
            sender.send(bytes(admission.LONGEST_MESSAGE))
            sent += admission.LONGEST_MESSAGE
    with pytest.raises(ConnectionClosed):
        while True:
            deaf.recv(10)


@pytest.mark.long
def test_answers_to_pings_do_not_pile_up(start):
    running = start(limits=Limits(admission_seconds=600))
    protocol = ClientProtocol(parse_uri(running.url))
    with socket.create_connection(("127.0.0.1", running.port), timeout=30) as plain:
        protocol.send_request(protocol.connect())
        plain.sendall(b"".join(protocol.data_to_send()))
        protocol.receive_data(plain.recv(4096))
        protocol.send_ping(bytes(125))
        pings = b"".join(protocol.data_to_send()) * 8000
        with pytest.raises(ConnectionError):
            for _ in range(60):
                plain.sendall(pings)


def test_a_certificate_is_checked(start, board, tmp_path):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*write_certificate(tmp_path))
    link = end_of(board("a"), start(tls=tls).url, "b", True)
    wait_for(lambda: "the relay's certificate is not trusted" in describe(link), 20)


def test_the_others_are_never_told_the_password_of_a_proxy(start, board, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", "http://me:hunter2@127.0.0.1:1/path")
    link = end_of(board("a"), start().url, "b", True)
    wait_for(lambda: "HTTPS_PROXY is not a URL" in describe(link), 20)
    assert "hunter2" not in describe(link)
