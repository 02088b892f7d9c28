"""Pack pipeline state, numpy arrays included, into bytes that come back exactly."""

from typing import Any, TypeVar

import msgspec
import numpy as np

T = TypeVar("T")

State = dict[str, bytes]
"""Named pieces of state. The store rewrites only the pieces, and pages of them, that changed."""


def _pack_array(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"{type(value).__name__} can't be kept as state")


def _unpack_array(shape: type, value: Any) -> Any:
    if shape is not np.ndarray:
        raise NotImplementedError(f"{shape} can't be kept as state")
    dtype, dimensions, content = value
    return np.frombuffer(content, dtype).reshape(dimensions).copy()


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_pack_array)


def pack(value: object) -> bytes:
    """Encode structs, dataclasses, containers and arrays. Annotate arrays as plain `np.ndarray`."""
    return _ENCODER.encode(value)


def unpack(content: bytes, shape: type[T]) -> T:
    """Decode what `pack` wrote. A field added since then needs a default."""
    return msgspec.msgpack.decode(content, type=shape, dec_hook=_unpack_array)
