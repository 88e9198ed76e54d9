"""Tells a client's malformed message from a fault of the broker's own."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sib.errors import BadInput, SibError

logger = logging.getLogger(__name__)
# Oxigraph raises MemoryError for a term of over 16 MiB.
_MALFORMED = (
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    OverflowError,
    SyntaxError,
    MemoryError,
)


@contextmanager
def parsing() -> Iterator[None]:
    """Report the block's errors as a malformed message. The block must only parse."""
    try:
        yield
    except _MALFORMED as error:
        raise BadInput(f"the message is malformed: {error!r}") from error


def period_in(message: Any) -> tuple[int, int]:
    start, end = int(message["start"]), int(message["end"])
    if max(abs(start), abs(end)) >= 1 << 63:
        raise BadInput("the period is out of range")
    return start, end


def internal_error(error: Exception, what: str) -> SibError:
    """Log the broker's own fault, and return what the client is told."""
    logger.error("the broker failed on a %s", what, exc_info=error)
    return SibError(f"the broker failed on this {what} ({type(error).__name__}): see its log")
