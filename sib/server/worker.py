"""Keeps the broker's child processes running."""

import asyncio
import json
import logging
import sys
import time
import uuid
from collections.abc import Mapping

from sib import plugins
from sib.core.access import BUNDLED
from sib.core.broker import Broker
from sib.settings import Settings

logger = logging.getLogger(__name__)
_LONGEST_PAUSE_S = 10.0


def check_processors(settings: Settings) -> None:
    """Raises `BadInput` for one that would refuse to start, as a notifier with a faulty list."""
    for name, processor in plugins.load("processors", settings.processors).items():
        processor.parameters_with(settings.parameters.get(name, {}))


async def supervise(broker: Broker, settings: Settings, url: str) -> None:
    with broker.credentials.lend(BUNDLED) as token:
        told = {
            "url": url,
            "token": token,
            "worker": uuid.uuid4().hex,
            "processors": settings.processors,
            "parameters": settings.parameters,
        }
        await keep_running("sib.client.worker", told)


async def keep_running(module: str, told: Mapping[str, object]) -> None:
    """The module reads `told` as a line of JSON, and must end when its standard input closes."""
    pause = 0.1
    while True:
        began = time.monotonic()
        status = await _run(module, json.dumps(told).encode() + b"\n")
        pause = 0.1 if time.monotonic() - began > 60 else min(2 * pause, _LONGEST_PAUSE_S)
        logger.error("%s ended with status %s, and will start again", module, status)
        await asyncio.sleep(pause)


async def _run(module: str, told: bytes) -> int:
    # -P: a folder in the working directory must not be taken for one of our packages.
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", module, stdin=asyncio.subprocess.PIPE
    )
    assert process.stdin is not None
    try:
        process.stdin.write(told)
        return await process.wait()
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
