"""The data folder: its layout, its format version, and its lock."""

import json
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sib.errors import BadInput, Conflict

FORMAT_VERSION = 2
GRAPH, LOG, VIEWS = "graph", "log.sqlite", "views.sqlite"
MIGRATING = "MIGRATING"
"""The file that holds the old format's version until a migration is complete."""
_FORMAT_WAY_BACK = "Put it back, or restore a backup into a new folder with `sib restore`"
_STOPPED = "STOPPED"
"""The file that lists the sizes and modification times that the last broker left."""


class DataFolder:
    """A data folder, locked until `release` is called or the process ends."""

    SHARED = ("FORMAT", GRAPH, LOG, VIEWS)
    """Name prefixes of the files that are the same on every broker of a space."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.log = path / LOG
        self.views = path / VIEWS
        self.graph = path / GRAPH
        self.space_marker = path / "SPACE"
        self.is_partly_checked = False
        """Whether the start left large files to be verified later."""
        self.is_in_use = False
        self._is_trusted = True
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._check_format()
        except OSError as error:
            raise BadInput(f"{path} cannot be the data folder: {error.strerror}") from None
        self._lock = take_lock(path)

    def begin_use(self) -> None:
        """Remove what the last broker left behind. Until this is called, nothing is changed."""
        shutil.rmtree(self.path / "scratch", ignore_errors=True)
        (self.path / _STOPPED).unlink(missing_ok=True)
        self.is_in_use = True

    def changed_since_stop(self) -> Callable[[Path], bool]:
        """Return a test of whether a file is known to have changed since a clean stop."""
        try:
            left = dict(json.loads((self.path / _STOPPED).read_bytes()))
        except FileNotFoundError:
            return lambda _: False
        except (ValueError, TypeError):
            left = {}
        return lambda file: left.get(file.name) != _stamp(file)

    def distrust(self) -> None:
        """Make the next start read every file in full."""
        self._is_trusted = False
        write_durably(self.path / _STOPPED, "{}")

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        (parent := self.path / "scratch").mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=parent) as folder:
            yield Path(folder)

    @property
    def space(self) -> str | None:
        """The name and identity of the cluster's space that it follows."""
        marker = self.space_marker
        return marker.read_text(errors="replace").strip() if marker.exists() else None

    @property
    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path).free

    @property
    def scrubbed(self) -> int:
        """The number of erasures whose traces have been removed from its files."""
        try:
            return int((self.path / "SCRUBBED").read_bytes())
        except (FileNotFoundError, ValueError):
            return 0

    @scrubbed.setter
    def scrubbed(self, erasures: int) -> None:
        write_durably(self.path / "SCRUBBED", f"{erasures}\n")

    def release(self) -> None:
        if self.is_in_use and self._is_trusted:
            with suppress(OSError):
                files = (*self.path.glob("*.sqlite"), *self.graph.glob("store-*/*.sst"))
                stamps = {file.name: _stamp(file) for file in files}
                write_durably(self.path / _STOPPED, json.dumps(stamps))
        self._lock.close()

    def _check_format(self) -> None:
        if all(entry.name in ("lost+found", "FORMAT.new") for entry in self.path.iterdir()):
            self.path.chmod(0o700)
            write_durably(self.path / "FORMAT", f"{FORMAT_VERSION}\n")
        data_version(self.path)


def _stamp(file: Path) -> list[int]:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]


def take_lock(path: Path) -> sqlite3.Connection:
    """Lock a folder. SQLite's file lock works on every platform, and dies with the process."""
    if bytes_in([path / "lock"]):
        os.truncate(path / "lock", 0)  # it holds no data, and SQLite would try to read it
    lock = sqlite3.connect(path / "lock", timeout=0, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError:
        lock.close()
        raise Conflict(
            f"another broker is using {path}: stop it, or give another folder with --data"
        ) from None
    return lock


def data_version(path: Path) -> int:
    """Return the format of a folder's data. Raise `BadInput` if this release cannot read it."""
    marker = path / "FORMAT"
    if marker.exists():
        version = check_version(marker, marker.read_text(errors="replace"))
    elif any((path / name).exists() for name in (GRAPH, LOG, VIEWS)):
        raise BadInput(f"{marker} is missing. Nothing was changed. {_FORMAT_WAY_BACK}")
    else:
        raise BadInput(
            f"{path} holds other files, and is not a Sibilla data folder: "
            "give an empty or a new folder"
        )
    if (unfinished := path / MIGRATING).exists():
        return check_version(unfinished, unfinished.read_text(errors="replace"))
    return version


def check_version(path: Path | str, text: str) -> int:
    version = text.strip()[:20]
    if not (version.isascii() and version.isdigit() and int(version)):
        raise BadInput(f"{path} is cut short or altered. Nothing was changed. {_FORMAT_WAY_BACK}")
    if int(version) > FORMAT_VERSION:
        raise BadInput(
            f"{path} has data format {version!r}, and this release reads formats up to "
            f"{FORMAT_VERSION}: upgrade Sibilla to open it. Nothing was changed"
        )
    return int(version)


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
