"""MessagePack with arrays and times: the encoding of the log, of state, and of the SDK's calls."""

from datetime import datetime
from typing import Any

import msgpack

from sib.errors import BadInput

MEDIA_TYPE = "application/msgpack"
_ARRAY = 1


def pack(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, default=_pack_other, datetime=True)
    return packed


def unpack(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, ext_hook=_unpack_other, timestamp=3, strict_map_key=False)
    except (ValueError, TypeError, OverflowError, RecursionError, msgpack.UnpackException) as error:
        raise BadInput(f"the body is not valid MessagePack: {error}") from None


def _pack_other(value: object) -> object:
    import numpy as np

    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcMm":
        return msgpack.ExtType(_ARRAY, pack([value.dtype.str, value.shape, value.tobytes()]))
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if isinstance(value, datetime):
        raise TypeError(f"{value} has no time zone")
    raise TypeError(
        f"a {type(value).__name__} cannot be stored: use numbers, text, bytes, datetimes, "
        "NumPy arrays, and lists and dicts of those"
    )


def _unpack_other(code: int, data: bytes) -> object:
    import numpy as np

    if code != _ARRAY:
        raise ValueError(f"unknown extension {code}")
    dtype, shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, dtype=dtype).reshape(shape).copy()
