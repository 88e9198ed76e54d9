"""Decodes the steps of a staged import, and reports its progress."""

from typing import Any

from sib.base.samples import decode
from sib.core.broker import Broker
from sib.core.change import Samples
from sib.core.grants import Grant
from sib.core.writes.draft import Step
from sib.core.writes.staging import (
    IMPORT,
    CancelImport,
    CommitImport,
    Progress,
    StagePart,
    import_key,
)
from sib.errors import BadInput
from sib.protocols.sdk.messages import parsing


def import_step(broker: Broker, grant: Grant, id_: str, graph: str, action: list[Any]) -> Step:
    key = import_key(grant, id_)
    match action:
        case ["stage", list(chunks)]:
            with parsing():
                decoded = [Samples(decode(str(stream), data), data) for stream, data in chunks]
            return StagePart(key, graph, decoded, broker.clock.micros())
        case ["commit", int(parts)]:
            return CommitImport(key, graph, parts)
        case ["cancel"]:
            return CancelImport(key, graph)
    raise BadInput(f"an import has an unknown step: {str(action)[:80]}")


def import_progress(broker: Broker, grant: Grant, message: Any) -> tuple[int, str | None]:
    """Return how many parts the broker has yet to add, and why one failed, if one did."""
    with parsing():
        entry, graph = IMPORT + import_key(grant, str(message["id"])), str(message["graph"])
    progress = Progress.unpack(broker.stores.state.get(entry, graph))
    return (progress.staged - progress.added, progress.error) if progress else (0, None)
