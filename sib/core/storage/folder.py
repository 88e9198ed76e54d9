"""The data folder: its layout, its format version, and its lock."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sib.errors import BadInput, Conflict

FORMAT_VERSION = 1


class DataFolder:
    """A data folder, locked until `release` is called or the process ends."""

    SHARED = ("FORMAT", "graph", "log.sqlite", "views.sqlite")
    """Name prefixes of the files that are the same on every broker of a space."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.log = path / "log.sqlite"
        self.views = path / "views.sqlite"
        self.graph = path / "graph"
        self.space_marker = path / "SPACE"
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._check_format()
        except OSError as error:
            raise BadInput(f"{path} cannot be the data folder: {error.strerror}") from None
        self._lock = self._take_lock()
        shutil.rmtree(path / "scratch", ignore_errors=True)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        (parent := self.path / "scratch").mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=parent) as folder:
            yield Path(folder)

    @property
    def space(self) -> str | None:
        """The name and identity of the cluster's space that it follows."""
        return self.space_marker.read_text().strip() if self.space_marker.exists() else None

    @property
    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path).free

    @property
    def scrubbed(self) -> int:
        """The number of erasures whose traces have been removed from its files."""
        marker = self.path / "SCRUBBED"
        return int(marker.read_text()) if marker.exists() else 0

    @scrubbed.setter
    def scrubbed(self, erasures: int) -> None:
        write_durably(self.path / "SCRUBBED", f"{erasures}\n")

    def release(self) -> None:
        self._lock.close()

    def _check_format(self) -> None:
        marker = self.path / "FORMAT"
        if not marker.exists():
            if any(entry.name not in ("lost+found", "FORMAT.new") for entry in self.path.iterdir()):
                raise BadInput(
                    f"{self.path} holds other files, and is not a Sibilla data folder: "
                    "give an empty or a new folder"
                )
            self.path.chmod(0o700)
            write_durably(marker, f"{FORMAT_VERSION}\n")
        check_version(self.path, marker.read_text(errors="replace"))

    def _take_lock(self) -> sqlite3.Connection:
        # SQLite's file lock works on every platform, and dies with the process.
        lock = sqlite3.connect(self.path / "lock", timeout=0, check_same_thread=False)
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            lock.close()
            raise Conflict(
                f"another broker is using {self.path}: stop it, or give another folder with --data"
            ) from None
        return lock


def check_version(path: Path | str, version: str) -> None:
    if version.strip() != str(FORMAT_VERSION):
        raise BadInput(
            f"{path} has data format {version.strip()[:20]!r}, and this release reads format "
            f"{FORMAT_VERSION}: upgrade Sibilla to open it. Nothing was changed"
        )


def bytes_in(files: Iterable[Path]) -> int:
    total = 0
    for file in files:
        with suppress(FileNotFoundError):
            total += file.stat().st_size
    return total


def write_durably(path: Path, text: str) -> None:
    """Replace a file atomically and durably. Only its owner can read it."""
    draft = path.with_name(path.name + ".new")
    with open(draft, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    sync_path(path.parent)


def sync_path(path: Path) -> None:
    if os.name == "posix":
        opened = os.open(path, os.O_RDONLY)
        try:
            os.fsync(opened)
        finally:
            os.close(opened)
