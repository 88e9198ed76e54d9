"""Faults that a test switches on and off inside a real broker process."""

import os
import shutil
from pathlib import Path

from tests.support.manual import ROOT


class Faults:
    """Start the broker with `env`. Each fault is a file, so it can change while the broker runs.

    `free_mb` is what the disk has left. With `put`, a write that holds its text raises a KeyError
    in the broker. With `blocks`, so does any reading of samples.
    """

    def __init__(self, folder):
        self._folder = folder / "faults"
        self._folder.mkdir()
        start = "import sys\nif 'serve' in sys.orig_argv:\n    import tests.support.faults as f\n"
        (self._folder / "sitecustomize.py").write_text(f"{start}    f.install()\n")
        path = os.pathsep.join(map(str, (self._folder, ROOT)))
        self.env = {"PYTHONPATH": path, "TEST_FAULTS": str(self._folder)}

    def set(self, name, value=""):
        (draft := self._folder / "draft").write_text(str(value))
        draft.replace(self._folder / name)

    def clear(self, name):
        (self._folder / name).unlink()


def install():
    from sib.core.storage.signals import SignalStore
    from sib.core.writes.records import Put

    def fault(name):
        try:
            return (Path(os.environ["TEST_FAULTS"]) / name).read_text()
        except FileNotFoundError:
            return None

    real_usage, real_plan, real_blocks = shutil.disk_usage, Put.plan, SignalStore.blocks

    def disk_usage(path):
        usage, free_mb = real_usage(path), fault("free_mb")
        return usage._replace(free=int(free_mb) << 20) if free_mb else usage

    def plan(self, draft):
        real_plan(self, draft)
        if (text := fault("put")) and any(text in str(quad) for quad in draft.added):
            raise KeyError("a bug")

    def blocks(*arguments, **options):
        if fault("blocks") is not None:
            raise KeyError("a bug")
        return real_blocks(*arguments, **options)

    shutil.disk_usage, Put.plan, SignalStore.blocks = disk_usage, plan, blocks
