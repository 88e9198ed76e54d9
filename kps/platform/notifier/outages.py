"""Pages people when the broker's disk runs low, or it refuses writes.

No alarm can be stored then, so this only reads the broker's health, and keeps its state in memory.
"""

import asyncio
import logging
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from kps.platform.notifier.recipients import Recipient
from kps.platform.notifier.sending import send
from ontology import Severity
from sib import Client, SibError

logger = logging.getLogger(__name__)
_CHECKS_TO_RECOVER = 12
"""An improvement must last, or a disk at its threshold would page at every check."""
_LONGEST_PAUSE_S = 300


@dataclass(frozen=True)
class Notice:
    severity: Severity
    title: str
    consequence: str
    repeat_s: float


_OK = Notice(Severity.MINOR, "Sibilla is working normally again", "", math.inf)
_LOW = Notice(Severity.MODERATE, "Sibilla's disk is nearly full", "", 86_400)
_REFUSING = Notice(
    Severity.EXTREME,
    "Sibilla cannot raise alarms",
    "No reading is stored and no alarm is raised until this is put right. Check on people by "
    "other means.",
    3600,
)


def _notice_of(health: Mapping[str, str]) -> Notice:
    return _REFUSING if health["status"] != "ok" else _LOW if "warning" in health else _OK


async def page_outages(client: Client, recipients: list[Recipient], check_s: float) -> None:
    """Run until cancelled. A refusal goes to everyone, and a warning to the first level."""
    first = min(recipient.level for recipient in recipients)
    notice, better = _OK, 0
    told: set[str] = set()
    paging: list[asyncio.Task[None]] = []
    try:
        while True:
            with suppress(SibError):
                health = await client.health()
                found = _notice_of(health)
                better = better + 1 if found.severity.rank < notice.severity.rank else 0
                if found.severity.rank > notice.severity.rank or better >= _CHECKS_TO_RECOVER:
                    title, body = _message(found, health, resumed=notice is _REFUSING)
                    notice, better = found, 0
                    # Whoever heard of a trouble also hears that it has eased.
                    told |= {r.name for r in recipients if notice is _REFUSING or r.level == first}
                    for task in paging:
                        task.cancel()
                    paging = [
                        asyncio.create_task(_keep_telling(each, notice, title, body, check_s))
                        for each in recipients
                        if each.name in told
                    ]
                    if notice is _OK:
                        told.clear()
            await asyncio.sleep(check_s)
    finally:
        for task in paging:
            task.cancel()


def _message(notice: Notice, health: Mapping[str, str], *, resumed: bool) -> tuple[str, str]:
    reason = health.get("reason") or health.get("warning") or "there is room on its disk"
    lines = [f"{reason[0].upper()}{reason[1:]}.", notice.consequence]
    if resumed:
        lines.insert(0, "Readings are stored and alarms are raised again.")
    return f"{notice.severity.upper()}: {notice.title}", "\n".join(filter(None, lines))


async def _keep_telling(
    recipient: Recipient, notice: Notice, title: str, body: str, retry_s: float
) -> None:
    while True:
        began, pause_s, reached = time.monotonic(), retry_s, list[str]()
        while time.monotonic() - began < notice.repeat_s:
            outcome = await asyncio.to_thread(
                send, recipient.url, title, body, notice.severity, reached
            )
            if outcome.cause is None:
                break
            logger.warning("%r was not told that %s: %s", recipient.name, title, outcome.cause)
            await asyncio.sleep(pause_s)
            pause_s, reached = min(2 * pause_s, _LONGEST_PAUSE_S), outcome.reached
        if notice is _OK:
            return
        await asyncio.sleep(began + notice.repeat_s - time.monotonic())
