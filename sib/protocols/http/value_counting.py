"""Counts a body's values before it is parsed: a byte or two can become a hundred in memory."""

from contextlib import suppress

import msgpack

from sib.core.limits import MAX_VALUES
from sib.errors import LimitExceeded

_ARRAYS = {*range(0x90, 0xA0), 0xDC, 0xDD}
_MAPS = {*range(0x80, 0x90), 0xDE, 0xDF}


class ValueCounter:
    """Counts the values of a JSON or form body as it arrives. Separators in strings count too."""

    def __init__(self, content_type: bytes, *, is_document: bool) -> None:
        self._room: dict[bytes, int] = {}
        if b"json" in content_type.lower():
            self._room = {b",:[": MAX_VALUES * (10 if is_document else 1)}
        elif b"urlencoded" in content_type.lower():
            self._room = {b"&": MAX_VALUES, b"%": 10 * MAX_VALUES}

    def add(self, piece: bytes) -> None:
        for marks in self._room:
            self._room[marks] -= sum(map(piece.count, marks))
            if self._room[marks] < 0:
                raise _too_many()


def check_packed(data: bytes, room: int = MAX_VALUES, *, is_inner: bool = False) -> int:
    """Count the values of a MessagePack body, and return how many more are allowed."""
    if len(data) <= room:
        return room - len(data)
    unpacker, unread = msgpack.Unpacker(max_buffer_size=len(data), raw=True), 1
    unpacker.feed(data)
    with suppress(IndexError, ValueError, msgpack.UnpackException):
        while 0 < unread <= room:
            first, unread, room = data[unpacker.tell()], unread - 1, room - 1
            if first in _ARRAYS:
                unread += unpacker.read_array_header()
            elif first in _MAPS:
                unread += 2 * unpacker.read_map_header()
            elif isinstance(value := unpacker.unpack(), msgpack.ExtType) and not is_inner:
                room = check_packed(value.data, room, is_inner=True)
    if unread > room:
        raise _too_many()
    return room


def _too_many() -> LimitExceeded:
    return LimitExceeded("the request holds too many values: send it in parts")
