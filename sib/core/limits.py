"""What one client may ask of the broker. Each limit is well above real use."""

from dataclasses import dataclass

from sib.errors import LimitExceeded

MAX_VALUES = 1_000_000
"""The most values in a JSON, MessagePack or form body, or elements in an SSAP message."""
MAX_QUAD_BYTES = 15 << 20
"""The longest quad. Oxigraph cannot parse a term of 16 MiB, so could not read it from the log."""


@dataclass(frozen=True)
class Limits:
    body_bytes: int = 256 << 20
    rows: int = 1_000_000
    """The most rows in an answer, triples in a write, or matches of an update."""
    combinations: int = 50_000_000
    """Accepted for older settings files, and unused: time and memory limit a product."""
    query_seconds: float = 30.0
    """The most CPU time for one query."""
    query_memory_bytes: int = 1 << 30
    pause_seconds: float = 3.0
    """The most that a query may block writes, in the rare cases in which one has to."""
    subscriptions: int = 20_000
    """The most subscriptions of one credential."""
    connections: int = 5_000
    """The most connections from one address."""
    subscriber_buffer_bytes: int = 8 << 20
    resume_seconds: float = 60.0
    """How long a subscription waits for its client to come back."""


class TooMany(LimitExceeded):
    """A rate or count limit was reached. The same request may succeed later."""

    status = 429

    def __init__(self, message: str, retry_after_s: int = 1) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s
