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
from sib.core.storage.streams import KnownStream
from sib.core.writes.checks.device_role import CheckDeviceRole
from sib.core.writes.checks.subject_isolation import CheckSubjectIsolation
from sib.core.writes.draft import Write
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
        appends, graphs = dict[str, AddSample](), set[str]()
        for step in write.steps:
            if type(step) is AddSample and step.stream not in appends:
                known, appends[step.stream] = self._appended_to(step), step
            elif isinstance(step, PutStream):
                known = step.restated(self._pending)
            elif isinstance(step, _CHECKS_OF_QUADS):
                continue
            else:
                return None
            if known is None:
                return None
            graphs.add(known.graph)
        is_granted = all(write.grant.may_write(g) and g.startswith(SUBJECT_PREFIX) for g in graphs)
        return appends if is_granted else None

    def add(self, tick: Tick, appends: dict[str, AddSample]) -> None:
        streams = self._pending.stores.signals.streams
        for stream, step in appends.items():
            stored = streams[stream]
            tick.streams.append(stored.id)
            tick.rows += step.data[ROW_START:]
            tick.graphs.add(stored.graph)
            self._pending.appended.setdefault(stream, []).append((step.micros, step.data))

    def _appended_to(self, step: AddSample) -> KnownStream | None:
        """Return the sample's stream, if the sample simply follows its others."""
        pending, stream, micros = self._pending, step.stream, step.micros
        stored = pending.stores.signals.streams.get(stream)
        if not stored or stored.columns or stored.head != stored.last or stream in pending.samples:
            return None
        known = pending.stores.streams.get(stream)
        if (
            not known
            or known.record.channels
            or (pending.touched and known.node in pending.touched)
        ):
            return None
        earlier = pending.appended.get(stream)
        last = earlier[-1][0] if earlier else stored.last
        if known.vital and not self._defer_summaries and last // MINUTE != micros // MINUTE:
            return None
        return known if last < micros and self._earliest <= micros <= self._latest else None
