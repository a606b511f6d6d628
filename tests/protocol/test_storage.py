import errno
import fcntl
import os

import msgpack
import numpy as np
import pytest

from proxring.agents.runtime.checkpoints import Checkpoints
from proxring.protocol.storage import Shelf, pack_in_pieces, pack_tree, write_atomically


def test_a_tree_in_pieces_has_the_bytes_of_one_packed_at_once():
    tree = {"x": np.arange(3.0), "lead": {"t": np.float64(2), "cuts": [{"a": None}], "none": {}}}
    tree["many"] = {str(number): number for number in range(20)}
    assert b"".join(pack_in_pieces(tree)) == pack_tree(tree)


@pytest.mark.parametrize("length", [0, 72, 70_000])
def test_a_bytearray_is_packed_without_a_copy(length):
    rows = bytearray(os.urandom(length))
    pieces = list(pack_in_pieces({"history": {"rows": rows, "seconds": 1.5}}))
    assert any(piece is rows for piece in pieces)
    assert msgpack.unpackb(b"".join(pieces)) == {"history": {"rows": rows, "seconds": 1.5}}


def test_a_write_that_fails_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def disk_is_full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    shelf = Shelf(tmp_path)
    shelf.write("checkpoint-1", b"old")
    monkeypatch.delattr(fcntl, "F_FULLFSYNC", raising=False)
    monkeypatch.setattr(os, "fsync", disk_is_full)
    with pytest.raises(OSError, match="No space"):
        shelf.write("checkpoint-1", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"checkpoint-1": b"old"}


def test_the_draft_of_a_killed_process_goes_at_the_next_start(tmp_path):
    for name in (".checkpoint-00ff.tmp", ".proxring-lock"):
        (tmp_path / name).touch()
    Checkpoints(Shelf(tmp_path), "problem")
    assert [path.name for path in tmp_path.iterdir()] == [".proxring-lock"]


@pytest.mark.parametrize(("supported", "expected"), [(True, [51] * 2), (False, [51, "fsync"] * 2)])
def test_on_macos_the_drive_is_flushed_too(supported, expected, tmp_path, monkeypatch):
    calls = []

    def control(descriptor, command):
        calls.append(command)
        if not supported:
            raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
    write_atomically(tmp_path / "file", b"data")
    assert calls == expected
