"""A snapshot: the data folder as it was after one change, in a ZIP file."""

import asyncio
import shutil
import sqlite3
import zipfile
import zlib
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, closing
from pathlib import Path
from typing import IO

from sib.core.commit.writer import Writer
from sib.core.storage.folder import DataFolder, check_version, sync_path
from sib.core.storage.stores import Stores
from sib.errors import BadInput

_SMALL_FILES = ("FORMAT", "admin-token")


@asynccontextmanager
async def snapshot(folder: DataFolder, stores: Stores, writer: Writer) -> AsyncIterator[Path]:
    """Yield a consistent copy of the folder. Writes wait only while its position is fixed."""
    with folder.scratch() as copy, ExitStack() as stack:
        readers = {}
        async with writer.write_lock, writer.apply_lock:
            seq = stores.views.applied_seq
            await asyncio.to_thread(stores.graph.link_into, copy / folder.graph.name, seq)
            for path in folder.path.glob("*.sqlite"):
                reader = stack.enter_context(
                    closing(sqlite3.connect(path, check_same_thread=False))
                )
                reader.execute("BEGIN")
                reader.execute("SELECT count(*) FROM sqlite_schema").fetchall()
                readers[copy / path.name] = reader
        for path, reader in readers.items():
            with closing(sqlite3.connect(path, check_same_thread=False)) as target:
                await asyncio.to_thread(reader.backup, target)
        stack.close()
        for name in _SMALL_FILES:
            if (folder.path / name).exists():
                shutil.copy(folder.path / name, copy)
        yield copy


def pack(copy: Path, output: IO[bytes], only: tuple[str, ...] = ("",)) -> None:
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in sorted(copy.rglob("*")):
            if (name := path.relative_to(copy).as_posix()).startswith(only):
                archive.write(path, name)


def unpack(backup: Path, target: Path) -> None:
    """Restore a backup into a new data folder. On failure nothing is left there."""
    if target.exists() and (not target.is_dir() or any(_contents(target))):
        raise BadInput(f"{target} is not empty: restore into a new folder, or move this one away")
    try:
        with zipfile.ZipFile(backup) as archive:
            check_version(backup, archive.read("FORMAT").decode(errors="replace"))
            target.mkdir(mode=0o700, parents=True, exist_ok=True)
            target.chmod(0o700)
            try:
                _extract(archive, target)
            except BaseException:
                for path in _contents(target):
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
                raise
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError):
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


def _contents(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if path.name != "lost+found"]
