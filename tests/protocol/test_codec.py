import struct
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxring.agents.runtime.history import unpack_rows
from proxring.agents.runtime.summary import unpack_summary
from proxring.agents.settings import Settings
from proxring.protocol import codec
from proxring.protocol.errors import LocalError, RemoteError, VersionError
from proxring.protocol.messages import (
    Ask,
    Beat,
    Broken,
    Failure,
    Finish,
    Hello,
    Lap,
    Offer,
    Partial,
    Progress,
    Reply,
    Report,
    Start,
    Verdict,
)

LIMIT = 10_000
TO, EPOCH = bytes(range(16)), bytes(range(16, 32))

ids = st.binary(min_size=16, max_size=16)
counts = st.integers(0, 2**62)
words, blobs = st.text(max_size=20), st.binary(max_size=64)
id_lists, terms = st.lists(ids, max_size=4), st.dictionaries(words, words, max_size=4)
failures = st.none() | st.builds(Failure, words, words)
messages = st.one_of(
    st.builds(Beat, ids, counts, counts, ids, counts, st.booleans(), failures, failures),
    st.builds(Hello, ids, terms, id_lists, id_lists, st.lists(counts, max_size=4)),
    st.builds(Start, ids, id_lists, st.none() | ids),
    st.builds(Broken, ids),
    st.builds(Ask, ids, counts, words, counts, blobs, st.booleans(), counts),
    st.builds(Lap, ids, counts, words, counts, blobs, blobs, st.booleans(), counts),
    st.builds(Partial, ids, counts, blobs),
    st.builds(Finish, ids, blobs),
    st.builds(Report, ids, terms, blobs, st.none() | blobs),
    st.builds(Offer, ids, words, blobs, terms, st.sampled_from(["check", "stop"]), id_lists),
    st.builds(Reply, ids, st.just("ready"), failures, st.builds(Report, ids, terms, blobs, blobs)),
    st.builds(
        Progress,
        *(ids, st.booleans(), counts, counts, counts),
        *(st.lists(counts, max_size=4), st.lists(counts, max_size=4), st.none() | words),
        st.lists(st.tuples(words, st.none() | st.floats(0, 1), st.floats(0, 1)), max_size=3),
    ),
    st.builds(Verdict, ids, counts, st.none() | counts),
)
trees = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | words | blobs,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner, max_size=3),
)


def assert_refused_or_whole(frame):
    with suppress(RemoteError):
        decoded = codec.decode(frame, LIMIT)
        again = codec.encode(*decoded)
        whole, sent = msgpack.unpackb(again), msgpack.unpackb(frame)
        # An optional last field may be spelled out with its default.
        assert sent in [[*whole[:2], whole[2] + last] for last in ([], [0], [None])]


def test_a_lap_has_the_bytes_of_the_specification():
    values = struct.pack("<2d", 1.5, -2)
    frame = msgpack.packb([1, TO, ["lap", EPOCH, 3, "relay", 2, values, b"", False]])
    lap = Lap(EPOCH, 3, "relay", 2, codec.pack_floats(np.array([1.5, -2])), b"", False)
    assert codec.encode(TO, lap) == frame


def test_a_message_has_the_released_fields_unless_it_uses_a_newer_one():
    def fields(message):
        return msgpack.unpackb(codec.encode(TO, message))[2][1:]

    beat, ask = [EPOCH, 1, 0, EPOCH, 2, False, None], [EPOCH, 3, "step", 2, b"", False]
    assert (fields(Beat(*beat)), fields(Ask(*ask))) == (beat, ask)
    assert fields(Beat(*beat, Failure("b", "is away"))) == [*beat, ["b", "is away"]]
    assert fields(Ask(*ask, 7)) == [*ask, 7]


@given(ids, messages)
def test_a_message_arrives_as_it_was_sent(to, message):
    assert codec.decode(codec.encode(to, message), LIMIT) == (to, message)


def test_a_long_failure_arrives_once_it_is_shortened():
    def sent(failure):
        beat = Beat(EPOCH, 1, 0, EPOCH, 2, False, failure)
        return codec.decode(codec.encode(TO, beat), LIMIT)[1].failure

    long = Failure("𝑥" * 600, "𝑥" * 600)
    with pytest.raises(RemoteError):
        sent(long)
    assert sent(long.shortened()).cause.startswith("𝑥" * 200)


@given(st.binary(max_size=200) | trees.map(msgpack.packb))
def test_arbitrary_bytes_raise_only_remote_errors(data):
    assert_refused_or_whole(data)
    with pytest.raises(RemoteError):
        unpack_summary(data, Settings("any", 2))
    with suppress(RemoteError):
        unpack_rows(data)


@given(messages, st.data())
def test_a_frame_with_one_byte_changed_is_refused_or_whole(message, data):
    frame = bytearray(codec.encode(TO, message))
    frame[data.draw(st.integers(0, len(frame) - 1))] = data.draw(st.integers(0, 255))
    assert_refused_or_whole(bytes(frame))


@given(messages, trees, st.data())
def test_a_frame_with_one_field_replaced_is_refused_or_whole(message, value, data):
    tree = msgpack.unpackb(codec.encode(TO, message))
    tree[2][data.draw(st.integers(0, len(tree[2]) - 1))] = value
    assert_refused_or_whole(msgpack.packb(tree))


@given(messages, st.data())
def test_a_cut_or_padded_frame_is_refused(message, data):
    frame = codec.encode(TO, message)
    for bad in (frame[: data.draw(st.integers(0, len(frame) - 1))], frame + b"\0"):
        with pytest.raises(RemoteError):
            codec.decode(bad, LIMIT)


@pytest.mark.parametrize(
    "frame",
    [
        b"\xdd\xff\xff\xff\xff",
        b"\xdf\xff\xff\xff\xff",
        b"\xc6\xff\xff\xff\xff",
        b"\x91" * 5000 + b"\0",
        msgpack.packb([1, TO, ["broken", msgpack.ExtType(1, b"code")]]),
        msgpack.packb([1, TO, ["broken", EPOCH, "more"]]),
        msgpack.packb([1, TO, ["hello", EPOCH, {}, [EPOCH] * 257, []]]),
        msgpack.packb([1, TO, ["finish", EPOCH, bytes(LIMIT)]]),
        msgpack.packb([1, TO, ["ask", EPOCH, 1, "o" * 2049, 1, b"", False]]),
        msgpack.packb([1, TO, ["ask", EPOCH, 1, "op", 1, b"", False, "more"]]),
        msgpack.packb([1, TO, ["ask", EPOCH, 1, "op", 1, b"", False]]).replace(b"op", b"\xff\xff"),
    ],
    ids=[
        "array",
        "map",
        "bytes",
        "depth",
        "extension",
        "field",
        "items",
        "size",
        "op",
        "ask",
        "utf8",
    ],
)
def test_the_limits_hold(frame):
    with pytest.raises(RemoteError):
        codec.decode(frame, LIMIT)


def test_another_version_is_told_apart():
    with pytest.raises(VersionError) as refusal:
        codec.decode(msgpack.packb([2, "whatever comes next"]), LIMIT)
    assert refusal.value.version == 2


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_only_finite_values_leave_or_enter(value):
    with np.errstate(all="ignore"):
        with pytest.raises(LocalError):
            codec.pack_floats(np.array([1, value]))
        with pytest.raises(RemoteError):
            codec.unpack_floats(struct.pack("<2d", 1, value))
        assert codec.unpack_floats(struct.pack("<d", 1e308)) == 1e308


def test_a_peers_text_cannot_drive_a_terminal():
    assert str(Failure("a\x1b[2J", "b\nc")) == "a?[2J b?c"
