"""MLLP's frames: bytes in, messages out, with no I/O."""

from sib import LimitExceeded

_START, _END = b"\x0b", b"\x1c"
MAX_BYTES = 1 << 20


def framed(message: bytes) -> bytes:
    return _START + message + _END + b"\r"


class Frames:
    """An incremental MLLP parser. It skips bytes between frames, and unfinished frames."""

    def __init__(self) -> None:
        self._pending = b""

    @property
    def is_within_frame(self) -> bool:
        return bool(self._pending)

    def feed(self, data: bytes) -> list[bytes]:
        *ended, rest = (self._pending + data).split(_END)
        self._pending = rest[rest.rfind(_START) :] if _START in rest else b""
        if len(self._pending) > MAX_BYTES:
            raise LimitExceeded(f"a message is over {MAX_BYTES >> 20} MiB, or has no end")
        return [frame.rpartition(_START)[2] for frame in ended if _START in frame]
