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
_ONE_CORE = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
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
            # Forking is unsafe in a process that has threads.
            _pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
        return _pool


def _start_worker() -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the broker
    sys.stdout = sys.stderr
    os.environ.update(_ONE_CORE)
    # Import SciPy before lowering the priority, or a busy machine would delay the first result.
    import scipy.signal as _  # noqa: F401

    if hasattr(os, "nice"):
        os.nice(_NICENESS)


def _exit_with_parent() -> None:
    """Wait for the parent to end, even by SIGKILL, and then exit."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
