"""Makes a data folder one of a space's: a new one, one that was long away, or an embedded one."""

import asyncio
from contextlib import AsyncExitStack
from pathlib import Path

from sib.core.cluster.log import NatsLog
from sib.core.cluster.settings import Cluster
from sib.core.cluster.snapshots import Snapshots, Stored
from sib.core.cluster.stream import LeftBehind, Stream, with_retries
from sib.core.integrity.migration import migrate
from sib.core.integrity.opening import discard, prepare
from sib.core.log import SqliteLog
from sib.core.maintenance.snapshot import pack, unpack
from sib.core.storage.folder import GRAPH, LOG, VIEWS, DataFolder, write_durably
from sib.errors import BadInput, Conflict, Unavailable

_RESTORING = "RESTORING"


async def join(folder: DataFolder, cluster: Cluster) -> NatsLog:
    """Join the space and return its log, caught up. Without a quorum a member serves only reads."""
    async with AsyncExitStack() as on_failure:
        stream = await Stream.connect(cluster)
        on_failure.push_async_callback(stream.close)
        identity = await _identity(folder, stream)
        if (unfinished := folder.path / _RESTORING).exists():
            _remove_views(folder)
            unfinished.unlink()
        await asyncio.to_thread(prepare, folder)
        log = NatsLog(stream, identity, copy := SqliteLog(folder.log))
        on_failure.push_async_callback(copy.close)
        if copy.last_seq and not folder.space:
            raise BadInput(
                f"{folder.path} holds a space of its own: move it into the cluster with "
                "`sib cluster adopt`, or give an empty folder"
            )
        write_durably(folder.space_marker, f"{cluster.space} {identity}\n")
        try:
            await (log.catch_up() if copy.last_seq else with_retries(log.catch_up))
        except Unavailable:
            if not copy.last_seq:
                raise
        except LeftBehind:
            await copy.close()
            await _restore(folder, log)
            log = NatsLog(stream, identity, copy := SqliteLog(folder.log))
            on_failure.push_async_callback(copy.close)
            await with_retries(log.catch_up)
        await log.start()
        on_failure.pop_all()
        return log


async def adopt(path: Path, cluster: Cluster) -> None:
    """Makes a stopped broker's data the start of a new space. It can be run again if it fails."""
    if not (path / "log.sqlite").exists():
        raise BadInput(f"{path} is not a broker's data folder")
    async with AsyncExitStack() as stack:
        folder = DataFolder(path)
        stack.callback(folder.release)
        await asyncio.to_thread(prepare, folder)
        stream = await Stream.connect(cluster)
        stack.push_async_callback(stream.close)
        identity = await _identity(folder, stream)
        if await with_retries(lambda: stream.following(0)):
            raise Conflict(f"the space {cluster.space!r} has data already: choose another --space")
        with folder.scratch() as scratch:
            with (scratch / "snapshot.zip").open("wb") as file:
                await asyncio.to_thread(pack, path, file, folder.SHARED)
            stored = Stored.now(0, folder.scrubbed)
            await Snapshots(stream, identity).put(scratch / "snapshot.zip", stored)
        write_durably(folder.space_marker, f"{cluster.space} {identity}\n")
        log = NatsLog(stream, identity, copy := SqliteLog(folder.log))
        stack.push_async_callback(copy.close)
        await with_retries(log.mark)


async def _identity(folder: DataFolder, stream: Stream) -> str:
    space, _, known = (folder.space or "").partition(" ")
    if space not in ("", stream.cluster.space):
        raise BadInput(f"{folder.path} belongs to the space {space!r}: give --space {space}")
    try:
        identity = await asyncio.wait_for(stream.identity(), 3 if known else None)
    except TimeoutError:
        return known
    if known and known != identity:
        raise BadInput(
            f"the stream {stream.name} is not the one that {folder.path} followed. If NATS has "
            f"lost it, delete {folder.space_marker} and run `sib cluster adopt`"
        )
    return identity


async def _restore(folder: DataFolder, log: NatsLog) -> None:
    stored = await log.snapshots.newest()
    if stored is None:
        raise Unavailable("NATS shows no snapshot of the space: try again, or restore a backup")
    with folder.scratch() as scratch:
        await log.snapshots.fetch(stored, scratch / "snapshot.zip")
        await asyncio.to_thread(unpack, scratch / "snapshot.zip", scratch / "data", folder.SHARED)
        write_durably(folder.path / _RESTORING, "")
        _remove_views(folder)
        for path in (scratch / "data").iterdir():
            path.replace(folder.path / path.name)
        if not any(folder.path.glob("audit.*")):  # else its own trail may name the erased
            folder.scrubbed = stored.erasures
        (folder.path / _RESTORING).unlink()
    await asyncio.to_thread(migrate, folder)  # the snapshot may be of an older format


def _remove_views(folder: DataFolder) -> None:
    for part in (GRAPH, LOG, VIEWS):
        discard(folder.path, part)
