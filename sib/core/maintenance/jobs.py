"""Runs long jobs in a child process, where they cannot hold the broker's interpreter lock."""

import asyncio
import json
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any

from pyoxigraph import Store

from sib.core.integrity.check import Damage, damage_in_use, find_damage
from sib.errors import SibError


async def copy_store(source: Path, target: Path) -> None:
    """Write the quads and graphs of a store that is not in use to a new one."""
    await _run("copy", source, target)


async def check_folder(path: Path, *, in_use: bool) -> list[Damage]:
    return [Damage(*each) for each in await _run("check in use" if in_use else "check", path)]


async def _run(job: str, *paths: Path) -> Any:
    """Return the job's result. Raise `OSError` if it fails."""
    pipe = asyncio.subprocess.PIPE
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, job, *map(str, paths), stdin=pipe, stdout=pipe
    )
    assert child.stdin
    assert child.stdout
    try:
        answer = await child.stdout.read()
    finally:
        child.stdin.close()
        await child.wait()
    result, failure = json.loads(answer) if answer else (None, f"the {job} was cut off")
    if failure:
        raise OSError(failure)
    return result


def _copy(source: Path, target: Path) -> None:
    old, new = Store.read_only(str(source)), Store(target)
    new.bulk_extend(quad for quad in old)  # a generator, so that other threads can run
    for name in old.named_graphs():
        new.add_graph(name)
    new.flush()


_JOBS: dict[str, Callable[..., object]] = {
    "copy": _copy,
    "check": lambda path: [astuple(each) for each in find_damage(path)],
    "check in use": lambda path: [astuple(each) for each in damage_in_use(path)],
}


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _main(job: str, *paths: str) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(AttributeError, OSError):
        os.nice(5)
    try:
        answer = [_JOBS[job](*map(Path, paths)), None]
    except (OSError, RuntimeError, SibError) as error:
        answer = [None, str(error)]
    print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    _main(*sys.argv[1:])
