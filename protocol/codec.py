"""Frames: one msgpack array [version, receiver's boot id, message]."""

import math

import msgpack
import msgspec
import numpy as np
from numpy.typing import NDArray

from .errors import LocalError, RemoteError, VersionError
from .messages import VERSION, Ask, Beat, Hello, Id, Lap, Message, Partial

MOST_ITEMS = 256
MOST_TEXT_BYTES = 2048
_LONGEST_OP = MOST_TEXT_BYTES // 4
_DOUBLE = np.dtype("<f8")
_NOT_FINITE = "a value stopped being finite"


class _Frame(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    version: int
    to: Id
    message: Message


class _LapFrame(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    version: int
    to: Id
    message: Lap | Ask | Partial


_EXTENDED: dict[type, tuple[object]] = {
    kind: (kind.__struct_config__.tag,) for kind in (Beat, Hello, Ask, Lap)
}
_astuple = msgspec.structs.astuple
_pack = msgspec.msgpack.Encoder().encode
_unpack_lap = msgspec.msgpack.Decoder(_LapFrame).decode


def encode(to: bytes, message: Message) -> bytes:
    """A field that a later protocol has added comes last, and is left out where it is not used."""
    if (tag := _EXTENDED.get(type(message))) is not None:
        fields = _astuple(message)
        if not fields[-1]:
            return _pack((VERSION, to, tag + fields[:-1]))
    return _pack((VERSION, to, message))


def unpack_limited(
    data: bytes, most_items: int = MOST_ITEMS, most_text_bytes: int = MOST_TEXT_BYTES
) -> object:
    """Unpack a peer's msgpack, within limits on every declared length."""
    try:
        return msgpack.unpackb(
            data,
            max_array_len=most_items,
            max_map_len=most_items,
            max_str_len=most_text_bytes,
            max_ext_len=0,
        )
    except Exception:  # msgpack's errors share no narrower class
        raise RemoteError("bytes that are not msgpack within the limits") from None


def decode(data: bytes, limit: int) -> tuple[bytes, Message]:
    """Return (to, message). Raises RemoteError, and nothing else, for any other bytes."""
    if len(data) > limit:
        raise RemoteError(f"a frame over the limit of {limit} bytes")
    # Nearly every frame is a lap or an ask. They hold no list, so a quicker decoder is safe.
    try:
        lap = _unpack_lap(data)
        if lap.version == VERSION and len(getattr(lap.message, "op", "")) <= _LONGEST_OP:
            return lap.to, lap.message
    except (ValueError, msgspec.DecodeError):
        pass
    tree = unpack_limited(data)
    if type(tree) is list and tree and type(tree[0]) is int and tree[0] != VERSION:
        raise VersionError(tree[0])
    try:
        frame = msgspec.convert(tree, _Frame, builtin_types=(bytes,))
    except msgspec.ValidationError:
        raise RemoteError("a frame that is no message of the protocol") from None
    return frame.to, frame.message


def require_finite(values: NDArray[np.float64]) -> NDArray[np.float64]:
    # The dot product is the quickest test, but large finite values overflow it.
    if not (math.isfinite(values.dot(values)) or np.isfinite(values).all()):
        raise LocalError(_NOT_FINITE)
    return values


def _are_finite(data: bytes) -> bool:
    # A hop pays for each call of NumPy. The highest byte has these bits only from 5e303 on.
    highest = data[7::8]
    if 0x7F in highest or 0xFF in highest:
        return bool(np.isfinite(np.frombuffer(data, _DOUBLE)).all())
    return True


def pack_floats(values: NDArray[np.float64]) -> bytes:
    data = (values if values.dtype is _DOUBLE else values.astype(_DOUBLE, copy=False)).tobytes()
    if not _are_finite(data):
        raise LocalError(_NOT_FINITE)
    return data


def unpack_floats(data: bytes) -> NDArray[np.float64]:
    """Return a read-only view of finite doubles."""
    if len(data) % 8:
        raise RemoteError("values of the wrong length")
    if not _are_finite(data):
        raise RemoteError("values that are not finite")
    return np.frombuffer(data, _DOUBLE)
