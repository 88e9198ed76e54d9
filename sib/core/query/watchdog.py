"""Runs queries in threads, and watches their time and memory.

Oxigraph cannot cancel a query. So one that passes a limit is given up: its client is told at once,
and its thread is interrupted when it next returns to Python. If it does not return, or goes on
taking memory, only a restart of the process can stop it; the log makes that safe.
"""

import ctypes
import hashlib
import logging
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import psutil

from sib.core.limits import Limits
from sib.core.query.query_batcher import QueryBatcher, Work
from sib.errors import LimitExceeded

T = TypeVar("T")
logger = logging.getLogger(__name__)

_TICK_S = 0.05
_QUERY_THREADS = 64
_MOST_GIVEN_UP = 4
_REFUSED_FOR_S = 600
_LEAST_ALLOWANCE_S = 0.25
_COOLING_S = 10
_LEAST_SHARE = 0.25
"""Of its time that a query must have spent computing: a busy machine is not the query's fault."""


class TimeBudget:
    """The time for which the queries of one write may together hold up the other writes."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds


@dataclass(eq=False)
class _Job:
    who: str
    text: str
    remote: bool
    """Whether it waits for another host, which takes no processor time."""
    allowance_s: float | None = None
    timed: bool = True
    outcome: Future[Any] = field(default_factory=Future)
    thread: int | None = None
    cpu: Callable[[], float] = time.monotonic
    began: float = 0.0
    cpu_began: float = 0.0
    cpu_s: float = 0.0
    grown_bytes: float = 0.0
    stop_by: float | None = None
    """Set once it is given up."""


class _Interrupted(BaseException):
    pass


class Watchdog:
    def __init__(self, limits: Limits) -> None:
        self.restart: Callable[[], None] | None = None
        """Replaces the process. Whoever runs the broker as a process sets it."""
        self.refused: dict[str, float] = {}
        """Until when each query that forced a restart is refused, by its hash."""
        self._limits = limits
        self._memory_bytes = min(limits.query_memory_bytes, _room() // 3)
        self._readers = ThreadPoolExecutor(_QUERY_THREADS, "query")
        self._batcher = QueryBatcher(self._readers)
        self._holders = ThreadPoolExecutor(2 * _MOST_GIVEN_UP, "holding-query")
        self._jobs: set[_Job] = set()
        self._cooling: dict[str, float] = {}
        self._lock = threading.Lock()
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def close(self) -> None:
        self._closed.set()
        for pool in (self._readers, self._holders):
            pool.shutdown(wait=False, cancel_futures=True)

    def submit(
        self, work: Callable[[], T], who: str, text: str, *, remote: bool, timed: bool = True
    ) -> Future[T]:
        """Call this on the event loop."""
        return self._start(self._batcher.submit, _Job(who, text, remote, timed=timed), work)

    def hold(
        self, work: Callable[[], T], who: str, text: str, allowance: TimeBudget, *, remote: bool
    ) -> T:
        """Runs a query that writes are waiting for, and waits no longer than is allowed."""
        began = time.monotonic()
        seconds = 0 if began < self._cooling.get(who, 0) else allowance.seconds
        job = _Job(who, text, remote, max(seconds, _LEAST_ALLOWANCE_S))
        try:
            return self._start(self._holders.submit, job, work).result()
        finally:
            allowance.seconds -= time.monotonic() - began

    def _start(
        self, submit: Callable[[Work], object], job: _Job, work: Callable[[], T]
    ) -> Future[T]:
        if self.refused and self.refused.get(_digest(job), 0) > time.time():
            raise LimitExceeded("this query has just had to be stopped by force: narrow it")

        def run() -> None:
            try:
                self._run(job, work)
            finally:
                self._jobs.discard(job)

        submit(run)
        return job.outcome

    def _run(self, job: _Job, work: Callable[[], object]) -> None:
        if not job.outcome.set_running_or_notify_cancel():
            return
        job.cpu = _cpu_clock()
        job.thread, job.began, job.cpu_began = threading.get_ident(), time.monotonic(), job.cpu()
        self._jobs.add(job)
        with suppress(_Interrupted, InvalidStateError):
            try:
                result = work()
            except _Interrupted:
                return
            except BaseException as error:  # a panic in Oxigraph is no Exception
                # An answer may only be freed in its own thread, so no traceback may keep it.
                error.__context__ = error.__cause__ = None
                failure = error if isinstance(error, Exception) else RuntimeError(repr(error))
                job.outcome.set_exception(failure.with_traceback(None))
                error.__traceback__ = None
            else:
                job.outcome.set_result(result)
            finally:
                with self._lock:
                    job.thread = None

    def _watch(self) -> None:
        process, before = psutil.Process(), None
        while not self._closed.wait(_TICK_S):
            jobs = list(self._jobs)
            now = (process.memory_info().rss, time.process_time()) if jobs else None
            if now and before:
                self._account(jobs, now[0] - before[0], now[1] - before[1])
                self._judge(jobs)
            before = now

    def _account(self, jobs: list[_Job], grown_bytes: int, cpu_s: float) -> None:
        """Memory is not counted by thread, so growth is shared out as processor time was."""
        for job in jobs:
            with suppress(OSError):
                spent, job.cpu_s = job.cpu_s, job.cpu() - job.cpu_began
                job.grown_bytes += grown_bytes * min(1, (job.cpu_s - spent) / max(cpu_s, 1e-3))

    def _judge(self, jobs: list[_Job]) -> None:
        now, most_s = time.monotonic(), self._limits.query_seconds
        given_up = [job for job in jobs if job.stop_by is not None]
        for job in given_up:
            if now > (job.stop_by or 0) or len(given_up) > _MOST_GIVEN_UP:
                self._force(job)
        for job in (job for job in jobs if job.stop_by is None):
            waited, allowed = now - job.began, job.allowance_s
            if allowed and waited > allowed and (job.remote or job.cpu_s > _LEAST_SHARE * allowed):
                self._cooling[job.who] = now + _COOLING_S
                self._give_up(job, f"would hold up writes for more than {allowed:.2g} s", most_s)
            elif job.timed and (waited if job.remote else job.cpu_s) > most_s:
                self._give_up(job, f"takes more than {most_s:g} s", most_s)
        if sum(job.grown_bytes for job in jobs) > self._memory_bytes:
            largest = max(jobs, key=lambda job: job.grown_bytes)
            self._give_up(largest, f"needs more than {self._memory_bytes >> 20} MiB", 3 * _TICK_S)

    def _give_up(self, job: _Job, reason: str, grace_s: float) -> None:
        first, stop_by = job.stop_by is None, time.monotonic() + grace_s
        job.stop_by = min(job.stop_by or stop_by, stop_by)
        if first:
            logger.warning("a query of %r %s, and is given up", job.who, reason)
            with suppress(InvalidStateError):
                advice = "narrow it, or look for patterns that share no variable"
                job.outcome.set_exception(LimitExceeded(f"the query {reason}: {advice}"))
            with self._lock:
                if job.thread is not None:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        ctypes.c_ulong(job.thread), ctypes.py_object(_Interrupted)
                    )

    def _force(self, job: _Job) -> None:
        if self.restart and job.thread is not None:
            logger.error("a query of %r cannot be stopped, so the broker restarts", job.who)
            now = time.time()
            self.refused = {digest: until for digest, until in self.refused.items() if until > now}
            self.refused[_digest(job)] = now + _REFUSED_FOR_S
            self.restart()


def _digest(job: _Job) -> str:
    return hashlib.sha256(f"{job.who}\n{job.text}".encode(errors="replace")).hexdigest()[:32]


def _cpu_clock() -> Callable[[], float]:
    """This thread's processor time, readable from another; or else the time that passes."""
    if sys.platform != "linux":
        return time.monotonic
    clock = time.pthread_getcpuclockid(threading.get_ident())
    return lambda: time.clock_gettime(clock)


def _room() -> int:
    """The most memory that the machine, a container or a ulimit lets this process have."""
    caps = [psutil.virtual_memory().total]
    if sys.platform == "linux":
        process = psutil.Process()
        caps += [process.rlimit(kind)[0] for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA)]
        with suppress(OSError, ValueError):
            group = Path("/proc/self/cgroup").read_text().rpartition("::")[2].strip()
            caps.append(int(Path(f"/sys/fs/cgroup{group}/memory.max").read_text()))
    return int(min(cap for cap in caps if cap > 0))
