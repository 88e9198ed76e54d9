"""A snapshot: the data folder as it was after one change, in a ZIP file."""

import asyncio
import shutil
import sqlite3
import zipfile
import zlib
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager
from pathlib import Path
from typing import IO

from sib.core.commit.writer import Writer
from sib.core.integrity.check import find_damage
from sib.core.integrity.opening import described
from sib.core.storage.folder import DataFolder, check_version, sync_path
from sib.core.storage.stores import Stores
from sib.errors import BadInput, SibError

_SMALL_FILES = ("FORMAT", "admin-token")


@asynccontextmanager
async def snapshot(folder: DataFolder, stores: Stores, writer: Writer) -> AsyncIterator[Path]:
    """Yield a consistent copy of the folder. Writes wait only while its position is fixed."""
    with folder.scratch() as copy, ExitStack() as stack:
        readers = {}
        async with writer.write_lock, writer.apply_lock:
            seq = stores.views.applied_seq
            seal = await asyncio.to_thread(stores.graph.link_into, copy / folder.graph.name, seq)
            for path in folder.path.glob("*.sqlite"):
                reader = stack.enter_context(
                    closing(sqlite3.connect(path, check_same_thread=False))
                )
                reader.execute("BEGIN")
                with _naming(path):
                    reader.execute("SELECT count(*) FROM sqlite_schema").fetchall()
                readers[copy / path.name] = reader
        await asyncio.to_thread(seal)
        for path, reader in readers.items():
            with _naming(path):
                await asyncio.to_thread(_copy_database, reader, path)
        stack.close()
        for name in _SMALL_FILES:
            if (folder.path / name).exists():
                shutil.copy(folder.path / name, copy)
        try:
            yield copy
        finally:
            await asyncio.to_thread(_empty, copy)


def _copy_database(reader: sqlite3.Connection, path: Path) -> None:
    with closing(sqlite3.connect(path)) as target:
        target.execute("PRAGMA synchronous = OFF")  # a large sync would delay those of the log
        reader.backup(target)


@contextmanager
def _naming(database: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise SibError(f"{database.name} cannot be copied ({error}). No backup was made") from None


def pack(copy: Path, output: IO[bytes], only: tuple[str, ...] = ("",)) -> None:
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in sorted(copy.rglob("*")):
            name = path.relative_to(copy).as_posix()
            if name.startswith(only) and not name.startswith("graph/working-"):
                archive.write(path, name)


def unpack(backup: Path, target: Path, only: tuple[str, ...] = ("",)) -> None:
    """Restore a backup into a new data folder, and verify it. On failure nothing is left there."""
    if target.exists() and (not target.is_dir() or any(_contents(target))):
        raise BadInput(f"{target} is not empty: restore into a new folder, or move this one away")
    try:
        with zipfile.ZipFile(backup) as archive:
            check_version(backup, archive.read("FORMAT").decode(errors="replace"))
            target.mkdir(mode=0o700, parents=True, exist_ok=True)
            target.chmod(0o700)
            try:
                _extract(archive, target)
                found = [each for each in find_damage(target) if each.part.startswith(only)]
                if lost := [each for each in found if not each.can_rebuild]:
                    raise BadInput(f"{backup} is damaged: {described(lost)}. Use another")
            except BaseException:
                _empty(target)
                raise
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError, ValueError):
        raise BadInput(f"{backup} is damaged, or is not from `sib backup`: use another") from None
    except OSError as error:
        raise BadInput(f"{backup} cannot be restored to {target}: {error.strerror}") from None


def _extract(archive: zipfile.ZipFile, target: Path) -> None:
    # A folder without FORMAT is refused by the broker, so that file comes last.
    for name in sorted(archive.namelist(), key=lambda name: name == "FORMAT"):
        path = Path(archive.extract(name, target))
        path.chmod(0o700 if path.is_dir() else 0o600)
        sync_path(path)
        sync_path(path.parent)


def _empty(folder: Path) -> None:
    for path in _contents(folder):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def _contents(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if path.name != "lost+found"]
