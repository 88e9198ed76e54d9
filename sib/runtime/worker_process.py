"""The process that runs the installed processors."""

import asyncio
import threading
import time
from functools import cache, partial
from pathlib import Path
from typing import Any

from sib.base import plugins
from sib.client.client import Client
from sib.runtime.child_process import Job, run_jobs
from sib.runtime.status_board import BEAT_S, EventTracker, StatusBoard, tracker


def jobs(told: dict[str, Any]) -> dict[str, Job]:
    """Return a job for each processor.

    Each checks its own settings, so a bad one stops no other.
    """
    return {
        name: partial(
            each.serve, parameters=told["parameters"].get(name), worker=told.get("worker")
        )
        for name, each in plugins.load("processors", told["processors"]).items()
    }


def _supervised_jobs(told: dict[str, Any]) -> dict[str, Job]:
    board = _beating_board(told["board"], tuple(told["all_processors"]))

    async def supervised(name: str, job: Job, client: Client) -> None:
        async def beat() -> None:
            while True:
                board.beat(name)
                await asyncio.sleep(BEAT_S)

        tracker.set(EventTracker(board, name, dict(told["crashes"])))
        beating = asyncio.create_task(beat())
        try:
            await job(client)
        finally:
            beating.cancel()

    return {name: partial(supervised, name, job) for name, job in jobs(told).items()}


@cache
def _beating_board(path: str, processors: tuple[str, ...]) -> StatusBoard:
    board = StatusBoard(Path(path), processors)

    def beat() -> None:
        while True:
            board.beat()
            time.sleep(BEAT_S)

    threading.Thread(target=beat, name="heartbeat", daemon=True).start()
    return board


if __name__ == "__main__":
    run_jobs(_supervised_jobs)
