"""Keeps the installed processors running, and isolates one that crashes or freezes its process.

At rest they share one process, to save memory. When it fails, each processor that was handling an
event gets a process of its own, and goes back once it has run there without a failure.
"""

import asyncio
import logging
import uuid
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psutil

from sib.base import plugins
from sib.core.broker import Broker
from sib.core.grants import BUNDLED
from sib.runtime.status_board import StatusBoard
from sib.server.settings import Settings
from sib.server.supervision.child_processes import RestartPause, child, tell
from sib.server.supervision.freeze_detection import FreezeDetector

logger = logging.getLogger(__name__)
_WORKER = "sib.runtime.worker_process"
_SUSPECT_S, _CULPRIT_S = 60, 86_400
"""How long a processor stays alone: at first, and after it has failed there too."""


def check_processors(settings: Settings) -> None:
    """Raises `BadInput` for one that would refuse to start, as a notifier with a faulty list."""
    for name, processor in plugins.load("processors", settings.processors).items():
        processor.parameters_with(settings.parameters.get(name, {}))


async def supervise(broker: Broker, settings: Settings, url: str) -> None:
    names = list(dict.fromkeys(settings.processors or plugins.declared("processors")))
    with broker.credentials.temporary_token(BUNDLED) as token, broker.folder.scratch() as folder:
        told: dict[str, object] = {
            "url": url,
            "token": token,
            "worker": uuid.uuid4().hex,
            "all_processors": names,
            "parameters": settings.parameters,
        }
        await Supervisor(names, told, folder).run()


class Supervisor:
    def __init__(self, names: list[str], told: dict[str, object], folder: Path) -> None:
        self._names = names
        self._told = told
        self._folder = folder
        self._sharing = set(names)
        self._crashes = {name: Counter[int]() for name in names}
        """How often the process failed while each event was being handled."""

    async def run(self) -> None:
        pause = RestartPause()
        async with asyncio.TaskGroup() as isolated:
            with self._board("shared") as (board, path):
                while True:
                    while not self._sharing:
                        await asyncio.sleep(0.2)
                    for name in await self._run_process(self._sharing, board, path) or ():
                        self._sharing.remove(name)
                        isolated.create_task(self._isolate(name))
                    await pause.wait()

    async def _isolate(self, name: str) -> None:
        logger.error("%s may be the cause, and now runs in a process of its own", name)
        pause, stay_s = RestartPause(), _SUSPECT_S
        with self._board(f"isolated-{self._names.index(name)}") as (board, path):
            while await self._run_process({name}, board, path, stay_s) is not None:
                stay_s = _CULPRIT_S
                await pause.wait()
        self._crashes[name].clear()
        self._sharing.add(name)

    @contextmanager
    def _board(self, label: str) -> Iterator[tuple[StatusBoard, Path]]:
        path = self._folder / label
        with closing(StatusBoard.create(path, self._names)) as board:
            yield board, path

    async def _run_process(
        self, names: set[str], board: StatusBoard, path: Path, stay_s: int | None = None
    ) -> list[str] | None:
        """Run the processors, and any that join `names`. Return the suspects once that fails.

        With `stay_s`, stop the process at an idle moment after that long, and return None.
        """
        board.clear()
        detector, started, age_s, used_s = FreezeDetector(board), set[str](), 0, 0.0
        async with child(_WORKER) as process:
            while True:
                if joining := sorted(names - started):
                    tell(process, self._orders(joining, path))
                    started.update(joining)
                with suppress(TimeoutError):
                    status = await asyncio.wait_for(process.wait(), 1)
                    logger.error("a worker ended with status %s, and will start again", status)
                    return self._suspects(started, board)
                age_s, before_s, used_s = age_s + 1, used_s, _cpu_seconds(process.pid)
                computing = stay_s is not None and used_s - before_s > 0.05
                if frozen := detector.check(started, patient=computing):
                    logger.error("a worker is frozen, and is replaced: %s", ", ".join(frozen))
                    return self._suspects(frozen, board)
                if stay_s and age_s > stay_s and not any(map(board.handling, started)):
                    return None

    def _orders(self, names: list[str], board: Path) -> dict[str, object]:
        crashes = [pair for name in names for pair in self._crashes[name].items()]
        return {**self._told, "processors": names, "board": str(board), "crashes": crashes}

    def _suspects(self, names: Collection[str], board: StatusBoard) -> list[str]:
        handling = {name: events for name in sorted(names) if (events := board.handling(name))}
        for name, events in handling.items():
            self._crashes[name].update(events)
        return list(handling)


def _cpu_seconds(pid: int) -> float:
    try:
        return float(sum(psutil.Process(pid).cpu_times()[:2]))
    except psutil.Error:
        return 0.0
