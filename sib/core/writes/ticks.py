"""Gathers the writes that only append a live sample to some streams into one change.

Such a write needs no draft: a few cached facts of each stream show that the general path would
accept it unchanged. Any other write, and so every refusal, takes the general path.
"""

from ontology import Origin
from ontology.terms import SUBJECT_PREFIX
from sib.base.clock import MINUTE
from sib.base.samples import ROW_START
from sib.core.change import Tick
from sib.core.storage.signals import DRIFT, RECENT
from sib.core.writes.checks.device_role import CheckDeviceRole
from sib.core.writes.checks.subject_isolation import CheckSubjectIsolation
from sib.core.writes.draft import Step, Write
from sib.core.writes.overlay import Overlay
from sib.core.writes.samples import AddSample, PutStream

_CHECKS_OF_QUADS = (CheckSubjectIsolation, CheckDeviceRole)


class TickPlanner:
    """Plans the appending writes of one batch.

    With `defer_summaries` off, a write that ends a vital sign's minute takes the general path,
    which puts the summary in the same change.
    """

    def __init__(self, pending: Overlay, arrival: int, *, defer_summaries: bool) -> None:
        self._pending = pending
        self._earliest, self._latest = arrival - RECENT, arrival + DRIFT
        self._defer_summaries = defer_summaries

    def appends_in(self, write: Write) -> dict[str, AddSample] | None:
        """Return the write's samples by stream, or None if it needs the general path."""
        if write.origin is not Origin.LIVE:
            return None
        appends: dict[str, AddSample] = {}
        for step in write.steps:
            if type(step) is AddSample:
                if step.stream in appends or not self._appends(step, write):
                    return None
                appends[step.stream] = step
            elif not self._changes_nothing(step, write):
                return None
        return appends

    def add(self, tick: Tick, appends: dict[str, AddSample]) -> None:
        streams = self._pending.stores.signals.streams
        for stream, step in appends.items():
            stored = streams[stream]
            tick.streams.append(stored.id)
            tick.rows += step.data[ROW_START:]
            tick.graphs.add(stored.graph)
            self._pending.appended.setdefault(stream, []).append((step.micros, step.data))

    def _appends(self, step: AddSample, write: Write) -> bool:
        pending, stream = self._pending, step.stream
        stored = pending.stores.signals.streams.get(stream)
        if (
            not (stored and (known := pending.stores.streams.get(stream)))
            or stored.columns
            or known.record.channels
        ):
            return False
        if stream in pending.samples or (pending.touched and known.node in pending.touched):
            return False
        earlier = pending.appended.get(stream)
        last = earlier[-1][0] if earlier else stored.last
        return (
            last < step.micros <= self._latest
            and step.micros >= self._earliest
            and stored.head == stored.last
            and (
                self._defer_summaries or not known.vital or last // MINUTE == step.micros // MINUTE
            )
            and _may_append(write, known.graph)
        )

    def _changes_nothing(self, step: Step, write: Write) -> bool:
        if isinstance(step, PutStream):
            known = step.restated(self._pending)
            return known is not None and _may_append(write, known.graph)
        return isinstance(step, _CHECKS_OF_QUADS)


def _may_append(write: Write, graph: str) -> bool:
    return write.grant.may_write(graph) and graph.startswith(SUBJECT_PREFIX)
