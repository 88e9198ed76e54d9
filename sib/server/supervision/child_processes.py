"""Starts the broker's child processes. Each reads lines of JSON, and ends when its input closes."""

import asyncio
import json
import logging
import sys
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress

logger = logging.getLogger(__name__)
_LONGEST_PAUSE_S = 10.0


class RestartPause:
    """Doubles while a process keeps ending within a minute."""

    def __init__(self) -> None:
        self._seconds, self._began = 0.1, time.monotonic()

    async def wait(self) -> None:
        lasted = time.monotonic() - self._began > 60
        self._seconds = 0.1 if lasted else min(2 * self._seconds, _LONGEST_PAUSE_S)
        await asyncio.sleep(self._seconds)
        self._began = time.monotonic()


@asynccontextmanager
async def child(module: str) -> AsyncIterator[asyncio.subprocess.Process]:
    """Run the module, and kill it at the end of the block."""
    # -P: a folder in the working directory must not be taken for one of our packages.
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", module, stdin=asyncio.subprocess.PIPE
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()


def tell(process: asyncio.subprocess.Process, told: Mapping[str, object]) -> None:
    assert process.stdin is not None
    if not process.stdin.is_closing():
        process.stdin.write(json.dumps(told).encode() + b"\n")


async def keep_running(module: str, told: Mapping[str, object]) -> None:
    pause = RestartPause()
    while True:
        async with child(module) as process:
            tell(process, told)
            status = await process.wait()
        logger.error("%s ended with status %s, and will start again", module, status)
        await pause.wait()
