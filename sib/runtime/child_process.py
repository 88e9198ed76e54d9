"""A child process of the broker, which runs each of its jobs in a thread of its own.

Each line of JSON that it reads starts some jobs. It ends when its standard input closes: so it
cannot outlive the broker that started it.
"""

import asyncio
import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from sib.base.logs import start_logging
from sib.client.client import Client
from sib.errors import SibError

Job = Callable[[Client], Awaitable[None]]
logger = logging.getLogger(__name__)
_PAUSE_S = 5


def run_jobs(jobs_for: Callable[[dict[str, Any]], Mapping[str, Job]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the broker, which then stops this
    start_logging()
    for told in map(json.loads, sys.stdin):
        for name, job in jobs_for(told).items():
            arguments = (name, job, told["url"], told.get("token"))
            threading.Thread(target=_keep_running, args=arguments, name=name, daemon=True).start()
    os._exit(0)


def _keep_running(name: str, job: Job, url: str, token: str | None) -> None:
    async def work() -> None:
        async with Client(url, token=token, patience_s=None) as client:
            await job(client)

    while True:
        try:
            return asyncio.run(work())
        except SibError as error:
            logger.error("%s stopped, and will start again: %s", name, error)
        except BaseException:
            logger.exception("%s stopped, and will start again", name)
        time.sleep(_PAUSE_S)
