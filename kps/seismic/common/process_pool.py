"""Runs slow computations in a worker process, so that they cannot delay a warning.

Processors are threads of one interpreter, where a thread that computes holds the GIL. The worker
starts with the first job, runs at a low priority, and ends with its parent.
"""

import asyncio
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import TypeVar

T = TypeVar("T")

_NICENESS = 5
_CHILD_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    # The parent is normally ended by a signal. The resource tracker then cleans up, and would warn.
    "PYTHONWARNINGS": "ignore:resource_tracker",
}
_lock = threading.Lock()
_pool: ProcessPoolExecutor | None = None


async def run_in_process(work: Callable[[], T]) -> T:
    """Return the result of `work`, or raise its exception. Both must be picklable.

    If the worker has died, run the job once more in a new one.
    """
    loop, pool = asyncio.get_running_loop(), _get_pool()
    try:
        return await loop.run_in_executor(pool, work)
    except BrokenExecutor:
        return await loop.run_in_executor(_get_pool(broken=pool), work)


def _get_pool(broken: ProcessPoolExecutor | None = None) -> ProcessPoolExecutor:
    global _pool
    with _lock:
        if _pool is None or _pool is broken:
            _pool = _start_pool()
        return _pool


def _start_pool() -> ProcessPoolExecutor:
    """Start the worker with `_CHILD_ENVIRONMENT`, which a pool can pass on only by inheritance."""
    added = {name: value for name, value in _CHILD_ENVIRONMENT.items() if name not in os.environ}
    os.environ.update(added)
    try:
        # Forking is unsafe in a process that has threads.
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
        pool.submit(int)  # the first job starts the process
        return pool
    finally:
        for name in added:
            del os.environ[name]


def _start_worker() -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the broker
    sys.stdout = sys.stderr
    # Import SciPy before lowering the priority, or a busy machine would delay the first result.
    import scipy.signal as _  # noqa: F401

    if hasattr(os, "nice"):
        os.nice(_NICENESS)


def _exit_with_parent() -> None:
    """Wait for the parent to end, even by SIGKILL, and then exit."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
