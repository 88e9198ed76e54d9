"""Chooses a data folder's log."""

import shlex
import sys
from types import ModuleType

from sib.core.cluster.settings import Cluster
from sib.core.integrity.opening import prepare
from sib.core.log.base import Log
from sib.core.log.sqlite import SqliteLog
from sib.core.storage.folder import DataFolder
from sib.errors import BadInput, Unavailable

_TO_OPEN_BYTES = 16 << 20


async def open_log(folder: DataFolder, cluster: Cluster | None) -> Log:
    """Check and migrate the folder, and open its log."""
    if folder.free_bytes < _TO_OPEN_BYTES:
        raise Unavailable(f"the disk of {folder.path} is full: make room. Nothing is lost")
    if cluster and cluster.log:
        log: Log = await cluster_package().join(folder, cluster)
        return log
    if folder.space:
        raise BadInput(
            f"{folder.path} belongs to the cluster's space {folder.space.split()[0]!r}: give --log "
            "and --space. To run it alone, restore a backup of it into another folder"
        )
    prepare(folder)
    return SqliteLog(folder.log)


def cluster_package() -> ModuleType:
    try:
        from sib.core.cluster import joining
    except ModuleNotFoundError:
        command = f"{shlex.quote(sys.executable)} -m pip install 'sibilla-space[cluster]'"
        raise BadInput(f"--log needs the extra `cluster`: {command}") from None
    return joining
