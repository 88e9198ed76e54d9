"""Reconnects a link whenever it fails."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn

logger = logging.getLogger(__name__)
_STABLE_S = 60
"""After a session this long, a failure is logged even if its reason is unchanged."""


async def reconnect_forever(
    name: str, session: Callable[[], Awaitable[None]], pause_s: float
) -> NoReturn:
    """Run `session` repeatedly until cancelled, pausing between attempts.

    Devices are out of reach most of the day, so a failure is logged only when its reason changes.
    """
    reason = None
    while True:
        began = time.monotonic()
        try:
            await session()
            reason = None
        except Exception as error:  # back ends raise many types; none may end the link
            message = str(error) or type(error).__name__
            if message != reason or time.monotonic() - began > _STABLE_S:
                logger.warning("%s is unreachable, retrying: %s", name, reason := message)
        await asyncio.sleep(pause_s)
