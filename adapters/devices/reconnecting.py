"""Keeps a link up for ever."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn

logger = logging.getLogger(__name__)
_WORKED_S = 60
"""A session that lasted so long had worked, and its end is news."""


async def for_ever(name: str, session: Callable[[], Awaitable[None]], pause_s: float) -> NoReturn:
    """Devices are out of reach most of the day, so a reason is logged only when it changes."""
    reason = None
    while True:
        began = time.monotonic()
        try:
            await session()
            reason = None
        except Exception as error:  # back ends raise all sorts, and none may end the link
            said = str(error) or type(error).__name__
            if said != reason or time.monotonic() - began > _WORKED_S:
                logger.warning("%s is out of reach, trying again: %s", name, reason := said)
        await asyncio.sleep(pause_s)
