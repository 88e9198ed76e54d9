"""What the two protocols have in common as a way to a hospital."""

import errno
import ssl
from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass
from typing import Protocol

from ontology import Patient
from ontology.hospital import Outgoing


class LinkDown(Exception):
    """Nothing can be sent for now. Every reader sees its message, so that names no patient."""

    def __init__(self, message: str, retry_after_s: float = 0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class ServerFault(LinkDown):
    """A timeout or a 5xx, which may concern only this patient or this message."""


@dataclass(frozen=True)
class Answer:
    message: Outgoing
    problem: str | None = None
    """None if it was delivered."""
    passing: bool = False
    """Whether the same message may be taken later."""


class Transport(Protocol):
    def send(
        self, patient: Patient, identifiers: Sequence[str], messages: Sequence[Outgoing]
    ) -> AsyncGenerator[list[Answer], None]:
        """Gives answers as they come, and goes on only once they are stored."""


def unreachable(error: BaseException) -> LinkDown:
    if isinstance(error, TimeoutError):
        return LinkDown("It did not answer in time")
    if isinstance(error, ssl.SSLCertVerificationError | ssl.CertificateError):
        return LinkDown("Its certificate is not trusted: check its name, or give ca_file")
    if getattr(error, "errno", None) == errno.ECONNREFUSED:
        return LinkDown("It cannot be reached (the connection was refused)")
    reason = getattr(error, "strerror", None) or type(error).__name__
    return LinkDown(f"It cannot be reached ({reason})")
