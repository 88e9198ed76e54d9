"""Sends a long recording's samples in small parts, so that other writes never wait for it."""

import asyncio
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ontology import Iri
from sib.base.clock import MINUTE
from sib.base.samples import Chunk, encode, split
from sib.client.batch import Batch
from sib.client.client import Client
from sib.errors import SibError

OnProgress = Callable[[float], None]
"""Is given the fraction of an import that is done."""

_PART_VALUES = 1 << 16
_PART_MINUTES = 120
"""A vital sign's part costs the broker a summary for each minute in which it has samples."""
_MOST_UNSTAGED_PARTS = 3
_PARTS_A_WRITE = 4
_POLL_S = 0.1


def parts_of(chunks: list[Chunk], vital: set[Iri]) -> list[Chunk]:
    """Cut chunks into parts that are quick to add, in order of time."""
    parts = [
        part
        for chunk in chunks
        for piece in (_by_minutes(chunk) if chunk.stream in vital else [chunk])
        for part in split(piece, _PART_VALUES)
    ]
    return sorted(parts, key=lambda part: part.micros[0])


def needs_staging(chunks: list[Chunk], parts: list[Chunk]) -> bool:
    values = sum(chunk.values.size for chunk in chunks)
    return len(parts) - len(chunks) + values // (4 * _PART_VALUES) >= _MOST_UNSTAGED_PARTS


def _by_minutes(chunk: Chunk) -> Iterator[Chunk]:
    starts = np.flatnonzero(np.diff(chunk.micros // MINUTE)) + 1
    edges = [0, *starts[_PART_MINUTES - 1 :: _PART_MINUTES].tolist(), len(chunk)]
    return (chunk[first:last] for first, last in pairwise(edges))


async def commit_staged(
    client: Client, head: Batch, graph: str, parts: list[Chunk], on_progress: OnProgress
) -> None:
    """Stage the parts, commit them together with `head`, and wait until the broker has added them.

    Until that commit nothing is visible, and a failure or a cancellation leaves nothing behind.
    """
    id_ = uuid.uuid4().hex
    try:
        for first in range(0, len(parts), _PARTS_A_WRITE):
            batch = client.batch()
            batch.steps += [
                ["import", id_, graph, "stage", [(str(part.stream), encode(part))]]
                for part in parts[first : first + _PARTS_A_WRITE]
            ]
            await batch.commit()
            on_progress(0.1 * first / len(parts))
        head.steps.append(["import", id_, graph, "commit", len(parts)])
        await head.commit()
    except BaseException:
        cancelling = client.batch()
        cancelling.steps.append(["import", id_, graph, "cancel"])
        with suppress(SibError):  # then the broker deletes the parts after a day
            await cancelling.commit()
        raise
    left, asked = len(parts), {"id": id_, "graph": graph}
    while left:
        await asyncio.sleep(_POLL_S)
        left, error = await client._connection.call("POST", "/api/imports/progress", asked)
        on_progress(1 - 0.9 * left / len(parts))
    if error:
        raise SibError(f"a part of it could not be added ({error}): import the file again")
