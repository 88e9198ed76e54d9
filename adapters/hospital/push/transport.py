"""The transport interface that FHIR and ORU delivery share."""

import errno
import ssl
from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass
from typing import Protocol

from ontology import Patient
from ontology.hospital import Outgoing


class LinkDown(Exception):
    """The link cannot send now. All users can read the message, so it must name no patient."""

    def __init__(self, message: str, retry_after_s: float = 0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class ServerFault(LinkDown):
    """A timeout or a 5xx, which may concern only this patient or this message."""


@dataclass(frozen=True)
class DeliveryResult:
    """The outcome of sending one message."""

    message: Outgoing
    problem: str | None = None
    """None if it was delivered."""
    transient: bool = False
    """Whether a retry may succeed."""


class Transport(Protocol):
    def send(
        self, patient: Patient, identifiers: Sequence[str], messages: Sequence[Outgoing]
    ) -> AsyncGenerator[list[DeliveryResult], None]:
        """Send messages and yield their results, continuing once the caller has stored them."""


def unreachable(error: BaseException) -> LinkDown:
    if isinstance(error, TimeoutError):
        return LinkDown("It did not answer in time")
    if isinstance(error, ssl.SSLCertVerificationError | ssl.CertificateError):
        return LinkDown("Its certificate is not trusted: check its name, or give ca_file")
    if getattr(error, "errno", None) == errno.ECONNREFUSED:
        return LinkDown("It cannot be reached (the connection was refused)")
    reason = getattr(error, "strerror", None) or type(error).__name__
    return LinkDown(f"It cannot be reached ({reason})")
