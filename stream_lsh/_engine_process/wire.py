"""Messages on a pipe: MessagePack, with NumPy arrays sent beside it as they lie in memory."""

import json
import struct
from collections.abc import Sequence
from typing import IO, Any, TypeAlias, TypeVar

import msgspec
import numpy as np

Message = TypeVar("Message")
Frames: TypeAlias = Sequence[bytearray]

_LENGTH = struct.Struct("<Q")
# No MessagePack map or array begins with these bytes.
_JSON_STARTS = (b"{", b"[")


def send(pipe: IO[bytes], message: object) -> None:
    arrays: list[np.ndarray] = []

    def detach_array(array: np.ndarray) -> tuple[str, tuple[int, ...], int]:
        arrays.append(np.ascontiguousarray(array).reshape(-1).view(np.uint8))
        return array.dtype.str, array.shape, len(arrays)

    try:
        body = msgspec.msgpack.encode(message, enc_hook=detach_array)
    except UnicodeEncodeError:
        # Users' strings may hold lone surrogates, which only the standard JSON module carries.
        arrays.clear()
        body = json.dumps(msgspec.to_builtins(message, enc_hook=detach_array)).encode()
    frames = [memoryview(body), *(array.data for array in arrays)]
    pipe.write(b"".join(map(_LENGTH.pack, [len(frames), *map(len, frames)])))
    for frame in frames:
        pipe.write(frame)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Frames:
    """The next message, not yet decoded. Raises EOFError when the other side has gone."""
    (count,) = _LENGTH.unpack(_read(pipe, _LENGTH.size))
    return [_read(pipe, length) for (length,) in _LENGTH.iter_unpack(_read(pipe, count * _LENGTH.size))]


def decode(frames: Frames, kind: type[Message]) -> Message:
    def take_array(_: type, descriptor: Any) -> np.ndarray:
        dtype, shape, frame = descriptor
        return np.frombuffer(frames[frame], dtype).reshape(shape)

    if frames[0].startswith(_JSON_STARTS):
        return msgspec.convert(json.loads(frames[0]), kind, dec_hook=take_array, str_keys=True)
    return msgspec.msgpack.decode(frames[0], type=kind, dec_hook=take_array)


def _read(pipe: Any, length: int) -> bytearray:
    frame = bytearray(length)
    if pipe.readinto(frame) < length:
        raise EOFError
    return frame
