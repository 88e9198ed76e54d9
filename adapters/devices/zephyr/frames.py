"""The framing: `02, id, length, payload, CRC, end`. Nothing is escaped."""

from typing import NamedTuple

START, END, ACK, NAK = 0x02, 0x03, 0x06, 0x15
_LONGEST_PAYLOAD = 128
_OVERHEAD = 5


class Frame(NamedTuple):
    id: int
    payload: bytes = b""
    end: int = END

    def encode(self) -> bytes:
        head, tail = (START, self.id, len(self.payload)), (crc(self.payload), self.end)
        return bytes(head) + self.payload + bytes(tail)


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = (value >> 1) ^ 0x8C if value & 1 else value >> 1
    return value


_CRC_TABLE = [_crc_of_byte(value) for value in range(256)]


def crc(payload: bytes) -> int:
    """Return the CRC-8/MAXIM of a payload."""
    value = 0
    for byte in payload:
        value = _CRC_TABLE[value ^ byte]
    return value


class Framer:
    """Splits a byte stream into frames, resynchronising at the next start byte after noise."""

    def __init__(self) -> None:
        self.skipped = 0
        """The number of bytes that were in no frame."""
        self._buffer = b""

    def feed(self, data: bytes, *, last: bool = False) -> list[Frame]:
        """Return the frames that `data` completes. Set `last` at the end of the stream."""
        buffer, frames = self._buffer + data, []
        at = framed = 0
        while (start := buffer.find(START, at)) >= 0:
            length = buffer[start + 2] if start + 2 < len(buffer) else 0
            stop, at = start + length + _OVERHEAD, start + 1
            if length > _LONGEST_PAYLOAD or (last and stop > len(buffer)):
                continue
            if stop > len(buffer):
                break
            payload, end = buffer[start + 3 : stop - 2], buffer[stop - 1]
            if end in (END, ACK, NAK) and crc(payload) == buffer[stop - 2]:
                frames.append(Frame(buffer[start + 1], payload, end))
                at, framed = stop, framed + stop - start
        self._buffer = buffer[start:] if start >= 0 else b""
        self.skipped += len(buffer) - framed - len(self._buffer)
        return frames
