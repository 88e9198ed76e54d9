"""Adds the parts of committed imports, one small write at a time, and deletes abandoned ones."""

import asyncio
import logging
from contextlib import suppress

from ontology import Origin
from sib.base import wire
from sib.base.clock import DAY
from sib.base.samples import decode
from sib.core.broker import Broker
from sib.core.change import Samples
from sib.core.grants import SYSTEM, Grant
from sib.core.writes.draft import Step, Write
from sib.core.writes.records import SetState
from sib.core.writes.samples import AddSamples
from sib.core.writes.staging import IMPORT, Progress, TakePart, part_key
from sib.errors import Conflict, SibError, Unavailable

logger = logging.getLogger(__name__)

_IDLE_S = 0.2
_ABANDONED_AFTER = DAY


async def complete_imports(broker: Broker) -> None:
    """Run until cancelled. The imports take turns, and one that a crash interrupted goes on."""
    while True:
        has_worked = False
        for entry, graph, packed in broker.stores.state.scan(IMPORT):
            progress = Progress(*wire.unpack(packed))
            with suppress(Conflict, Unavailable):
                has_worked |= await _advance(broker, entry.removeprefix(IMPORT), graph, progress)
        await asyncio.sleep(0 if has_worked else _IDLE_S)


async def _advance(broker: Broker, key: str, graph: str, progress: Progress) -> bool:
    """Take an import's next part, if it is due. Return whether anything was written."""
    is_abandoned = progress.updated < broker.clock.micros() - _ABANDONED_AFTER
    steps: list[Step] = [TakePart(key, graph, progress)]
    if progress.added >= progress.staged:  # only its error is left, for its client to read
        steps = [SetState(IMPORT + key, None, graph)]
    elif progress.grant:
        part = wire.unpack(broker.stores.state.get(part_key(key, progress.added), graph) or b"\x90")
        samples = [AddSamples(Samples(decode(stream, data), data)) for stream, data in part]
        write = Write(
            [*steps, *samples], Grant.unpack(progress.grant), None, Origin(progress.origin)
        )
        try:
            await broker.writer.write(write)
        except (Conflict, Unavailable):
            raise
        except Exception as error:  # its stream was withdrawn meanwhile, say
            reason = str(error) if isinstance(error, SibError) else "the broker failed: see its log"
            logger.error("a part of an import cannot be added: %s", type(error).__name__)
            await broker.writer.write(Write([TakePart(key, graph, progress, reason)], SYSTEM))
        return True
    if is_abandoned:
        await broker.writer.write(Write(steps, SYSTEM))
    return is_abandoned
