import os
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from kps.seismic.common.process_pool import run_in_process


async def test_slow_work_runs_in_a_low_priority_process_which_is_replaced_if_it_dies():
    helper = psutil.Process(await run_in_process(os.getpid))
    assert helper.pid != os.getpid()
    assert helper.nice() > psutil.Process().nice() or helper.nice() == 19
    with pytest.raises(ValueError, match="invalid literal"):
        await run_in_process(partial(int, "x"))
    assert await run_in_process(partial(print, "chatter", flush=True)) is None
    assert await run_in_process(os.getpid) == helper.pid
    helper.kill()
    assert await run_in_process(partial(bytes, 1 << 20)) == bytes(1 << 20)


PARENT = """
import asyncio, functools, os, time
from kps.seismic.common.process_pool import run_in_process
print(asyncio.run(run_in_process(os.getpid)), flush=True)
asyncio.run(run_in_process(functools.partial(time.sleep, 600)))
"""


def test_the_worker_ends_when_its_parent_is_killed():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", PARENT], **pipes) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        assert "OPENBLAS_NUM_THREADS" in worker.environ()
        parent.kill()
        assert parent.communicate(timeout=30) == (b"", b"")

    def alive():
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while alive() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not alive()
