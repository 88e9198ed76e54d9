"""The broker's handle on one query replica: a process with its own copy of the graph."""

import asyncio
import pickle
import shutil
import sys
import time
import uuid
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import psutil

from sib.base.rdf import dump_quads
from sib.core.query import replica_process
from sib.core.query.replica_process import FAILED, LENGTH, PART, Job, framed
from sib.core.storage.graph_edits import GraphEdit, net_edit
from sib.core.storage.stores import Stores
from sib.errors import BadInput, SibError, Unavailable

T = TypeVar("T")
OnPart = Callable[[Any], Awaitable[None]]

_LEAST_FREE_BYTES = 64 << 20
_QUICK_QUADS = 2000
_threads = ThreadPoolExecutor(8, "replica")
"""Apart from the event loop's own, which may all be waiting for a replica."""


class ReplicaLost(Unavailable):
    """The replica died or fell too far behind. Another one can do the job."""


class Replica:
    """A copy of the store, made of hard links, that is brought up to date before each job."""

    def __init__(self, stores: Stores) -> None:
        self.position = 0
        """The last transaction of the change feed that it holds."""
        self.epoch = stores.graph.feed.epoch
        """It is reused only while this equals the feed's; -1 retires it."""
        self.is_ready = False
        """Whether it has started, and is between jobs."""
        self.idle_since = time.monotonic()
        self._stores = stores
        self._feed = stores.graph.feed
        self._path = stores.folder.path / "scratch" / f"replica-{uuid.uuid4().hex}"
        self._consistent_from = 0
        self._read_only = False
        self._verdict: SibError | None = None
        self._process: asyncio.subprocess.Process | None = None
        self._input: asyncio.StreamWriter
        self._output: asyncio.StreamReader

    async def start(self) -> None:
        """Start the process and seed it, while writes go on. Raises `OSError` or `ReplicaLost`."""
        pipe = asyncio.subprocess.PIPE
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", replica_process.__name__),
            stdin=pipe,
            stdout=pipe,
            limit=1 << 20,
            start_new_session=True,  # Ctrl-C is for the broker
        )
        self._input = cast(asyncio.StreamWriter, self._process.stdin)
        self._output = cast(asyncio.StreamReader, self._process.stdout)
        self._feed.follow(self)
        # A full disk has no room for a copy. But it stops writes, so the store itself is still.
        self._read_only = self._stores.folder.free_bytes < _LEAST_FREE_BYTES
        if not self._read_only:
            self._path.parent.mkdir(exist_ok=True)
            await _in_thread(partial(self._stores.graph.store.backup, self._path))
        self._consistent_from = self._feed.head
        path = self._stores.graph.store_path if self._read_only else self._path
        await self._call((str(path), self._read_only), None)

    @property
    def backlog(self) -> int | None:
        """The number of quads that it has yet to apply, or None if it cannot catch up."""
        quads = self._feed.quads_after(self.position)
        return None if quads and self._read_only else quads

    async def run(self, job: Job | None, position: int, on_part: OnPart | None = None) -> Any:
        """Catch up to at least this position of the feed, run the job, and return its result."""
        position = max(position, self.position, self._consistent_from)
        edits = self._feed.between(self.position, position)
        self.is_ready = False
        if edits is None or (edits and self._read_only):
            raise ReplicaLost("a query replica fell behind: send the request again")
        is_large = sum(edit.size for edit in edits) > _QUICK_QUADS
        packed = await _in_thread(partial(_packed, edits)) if is_large else _packed(edits)
        self.position = position
        return await self._call((packed, job), on_part)

    def usage(self) -> tuple[float, int]:
        """Return the process's CPU seconds and resident bytes; zeros once it has ended."""
        with suppress(psutil.Error):
            if self._process:
                process = psutil.Process(self._process.pid)
                return sum(process.cpu_times()[:2]), process.memory_info().rss
        return 0.0, 0

    def lower_priority(self) -> None:
        """Leave the CPU to the broker and its processors. It cannot be undone."""
        self.epoch = -1
        with suppress(psutil.Error, OSError, ValueError):
            if self._process:
                psutil.Process(self._process.pid).nice(15)

    def kill(self, verdict: SibError | None = None) -> None:
        """End the process. A job that it is running raises the `verdict`."""
        self._verdict, self.is_ready = self._verdict or verdict, False
        self._feed.unfollow(self)
        if self._process and self._process.returncode is None:
            with suppress(ProcessLookupError):
                self._process.kill()

    async def close(self) -> None:
        """End the process, and delete its copy."""
        self.kill()
        if self._process:
            self._input.close()
            with suppress(RuntimeError):  # a job's reader may still be draining it
                await self._output.read()
            await self._process.wait()
        await _in_thread(partial(shutil.rmtree, self._path, ignore_errors=True))

    async def _call(self, request: object, on_part: OnPart | None) -> Any:
        try:
            self._input.write(framed(request))
        except (OSError, RuntimeError):
            raise self._verdict or _lost() from None
        while True:
            try:
                (length,) = LENGTH.unpack(await self._output.readexactly(LENGTH.size))
                kind, content = pickle.loads(await self._output.readexactly(length))
            except asyncio.IncompleteReadError:
                raise self._verdict or _lost() from None
            except ValueError:
                raise BadInput(
                    "the request makes a term that N-Quads cannot hold: "
                    "give BNODE() only letters and digits"
                ) from None
            if kind != PART:
                break
            assert on_part
            await on_part(content)
        self.is_ready = self._verdict is None
        if kind == FAILED:
            raise content
        return content


async def _in_thread(work: Callable[[], T]) -> T:
    return await asyncio.get_running_loop().run_in_executor(_threads, work)


def _lost() -> ReplicaLost:
    return ReplicaLost("a query replica ended unexpectedly: send the request again")


def _packed(edits: list[GraphEdit]) -> tuple[bytes, bytes, dict[str, bool]] | None:
    if not edits:
        return None
    removed, added, graphs = net_edit(edits)
    return dump_quads(removed), dump_quads(added), graphs
