"""Checks of a format 1 folder. It has no checksums, so its data is decoded and compared."""

import errno
import os
import sqlite3
from collections import deque
from pathlib import Path

from pyoxigraph import DefaultGraph, Literal, NamedNode, Quad, Store

from ontology import SIB
from sib.base.samples import decode
from sib.core.change import Change
from sib.core.storage.checkpoint import Checkpoint
from sib.core.storage.checksums import columns_of, has_checksums
from sib.core.storage.database import AUDIT
from sib.core.storage.folder import LOG, VIEWS

_COLUMNS = {
    LOG: {
        "entries": "seq change",
        "ids": "seq id time",
        "trimmed": "through",
        "copied": "stream position",
    },
    VIEWS: {
        "applied": "seq",
        "state": "key graph value",
        "streams": "id iri graph columns loose_since kept_since backfilled",
        "blocks": "stream first last data",
        "timeline": "graph topic micros iri",
        "journal": "processor partition position graph arrival origin event",
    },
    AUDIT: {"trail": "hour target who action first last times"},
}


def fault_in(connection: sqlite3.Connection, name: str) -> str | None:
    """Return what is wrong with a database's tables, entries or blocks, or None."""
    if has_checksums(connection):
        return None
    for table, columns in _COLUMNS.get(name, {}).items():
        if not {f'"{each}"' for each in columns.split()} <= {*columns_of(connection, table)}:
            return f"lacks the table {table!r}"
    try:
        if name == LOG:
            for (data,) in connection.execute("SELECT change FROM entries"):
                Change.decode(data)
        elif name == VIEWS:
            for first, last, data in connection.execute("SELECT first, last, data FROM blocks"):
                if decode("urn:block", data).micros[[0, -1]].tolist() != [first, last]:
                    return "has an altered block of samples"
    except sqlite3.Error:
        raise
    except Exception:  # altered bytes can fail in any of the decoders
        return "holds data that cannot be decoded"
    return None


def fault_in_store(graph: Path, checkpoint: Checkpoint, copy: Path) -> str | None:
    """Copy the store, and make RocksDB verify the checksums of its blocks by reading them."""
    if not (graph / checkpoint.folder / "CURRENT").is_file():
        return "is missing or lacks its file CURRENT"
    checkpoint.clone(graph, copy)
    try:
        store = Store(copy)
        deque(store, maxlen=0)
        # Only a compaction reads every index, and it skips files that no other file overlaps.
        nodes = [NamedNode(f"urn:sibilla:probe:{number}") for number in range(500)]
        store.extend(
            Quad(node, node, value, name)
            for node in nodes
            for value in (node, Literal(node.value), Literal(1))
            for name in (node, DefaultGraph())
        )
        store.flush()
        store.optimize()
        store.add(Quad(nodes[0], nodes[1], nodes[2]))  # a failed compaction fails the next write
    except (OSError, RuntimeError, ValueError) as error:
        if os.strerror(errno.ENOSPC) in str(error):
            raise OSError("the disk needs room for a second graph") from None
        return f"is damaged ({str(error).replace(f'{copy}{os.sep}', '')})"
    return None


def graph_lacks_data(
    copy: Path, flushed_seq: int, log: sqlite3.Connection, views: sqlite3.Connection
) -> bool:
    """Return whether the store lacks something that it must have held at its last flush.

    RocksDB opens an earlier state without complaint if its own manifest is cut short.
    """
    store, missing, changed_later = Store(copy), set[Quad](), set[object]()
    for seq, data in log.execute("SELECT seq, change FROM entries ORDER BY seq"):
        change = Change.decode(data)
        missing.difference_update(change.removed)
        if seq <= flushed_seq:
            missing.update(quad for quad in change.added if quad not in store)
        else:
            changed_later.update(quad.subject for quad in (*change.removed, *change.added))
    if any(SIB.LatestObservation not in str(quad.subject) for quad in missing):
        return True
    listed = views.execute("SELECT iri FROM streams UNION ALL SELECT iri FROM timeline")
    return any(
        node not in changed_later and not next(store.quads_for_pattern(node, None, None), None)
        for node in (NamedNode(iri) for (iri,) in listed)
    )
