"""Checks Apprise URLs, and sends one message through one. Nothing returned quotes a URL."""

import hashlib
import logging
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any
from urllib.parse import quote, unquote

from kps.platform.notifier.causes import cause_in
from ontology import Severity

_TYPES = {
    Severity.MINOR: "info",
    Severity.MODERATE: "warning",
    Severity.SEVERE: "failure",
    Severity.EXTREME: "failure",
}
_DROPPED = re.compile(r"dropp|invalid|ignor|no valid", re.I)
_TARGET_LIST = re.compile(r"(?<=[?&])(?:to|cc|bcc)=([^&]*)", re.I)
_heard: ContextVar[list[logging.LogRecord] | None] = ContextVar("heard", default=None)


@dataclass(frozen=True)
class Outcome:
    cause: str | None
    """Why it failed; None if the service took the message for every target."""
    reached: list[str]
    """Digests of the targets that have the message, for the next attempt to skip."""


def service_of(url: str) -> str | None:
    """Return the service's name, such as `Twilio`, or None if Apprise cannot use the URL."""
    try:
        with _listening():
            services = list(_apprise(url))
    except Exception:  # whatever it says may quote the URL
        return None
    return str(services[0].service_name) if len(services) == 1 else None


def drops_a_target(url: str) -> bool:
    """Return whether Apprise would leave out a target, and perhaps tell the sender instead."""
    # A bad entry in a list is dropped silently, so each is also tried alone.
    alone = (
        url[: found.start(1)] + quote(entry.strip(), safe="@") + url[found.end(1) :]
        for found in _TARGET_LIST.finditer(url)
        for entry in re.findall(r'(?:"[^"]*"|[^,;"])+', unquote(found[1]))
        if entry.strip()
    )
    with _listening() as records:
        for each in (url, *alone):
            _apprise(each)
    return any(r.levelno >= logging.WARNING and _DROPPED.search(r.getMessage()) for r in records)


def send(
    url: str, title: str, body: str, severity: Severity, reached: Collection[str] = ()
) -> Outcome:
    """Send a message, blocking. Return whether the service accepted it."""
    done = set(reached)
    try:
        with _listening() as records:
            services = _apprise(url)
            for service in services:
                _address_singly(service)
                _track_targets(service, url, done)
            told = {"title": title, "body": body, "notify_type": _TYPES[severity]}
            sent = bool(services.notify(**told, body_format="text"))
        cause = None if sent else cause_in(records)
    except Exception as error:
        cause = f"Apprise raised {type(error).__name__}"
    if cause and done:
        cause += "; its other targets have the message"
    return Outcome(cause, sorted(done))


def _address_singly(service: Any) -> None:
    """Give each copy of an e-mail its own message, or one refused copy would fail them all."""
    from apprise.plugins.email import NotifyEmail

    email: Any = service
    if isinstance(service, NotifyEmail):
        email.targets += [(False, address) for address in sorted(email.cc | email.bcc)]
        email.cc, email.bcc = set(), set()


def _track_targets(service: Any, url: str, done: set[str]) -> None:
    """Track delivered targets across calls and restarts, which Apprise does only within a call."""

    def digest(key: object, per_message: bool) -> str:
        # Salted with the URL's secret, since a telephone number's digest could be searched for.
        named = f"{url} {service._slot(key, per_message)}".encode()
        return hashlib.blake2b(named, digest_size=8).hexdigest()

    service.is_delivered = lambda key, per_message=False: digest(key, per_message) in done
    service.mark_delivered = lambda key, per_message=False: done.add(digest(key, per_message))


class _Listener(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if (records := _heard.get()) is not None:
            records.append(record)


@cache
def _divert_log() -> None:
    logger = logging.getLogger("apprise")
    logger.propagate = False  # its lines quote hosts and URLs
    logger.setLevel(logging.DEBUG)  # the level at which it gives a network error
    logger.addHandler(_Listener())


@contextmanager
def _listening() -> Iterator[list[logging.LogRecord]]:
    """Collect what Apprise logs in this thread, which is the only place where it gives reasons."""
    _divert_log()
    records: list[logging.LogRecord] = []
    token = _heard.set(records)
    try:
        yield records
    finally:
        _heard.reset(token)


def _apprise(url: str) -> Any:
    import apprise

    return apprise.Apprise([url], asset=apprise.AppriseAsset(async_mode=False))
