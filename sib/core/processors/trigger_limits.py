"""Limits the time of a trigger's query, which runs while writes wait.

A trigger past its limit is stopped. That is logged in its registration, so every broker and every
restart knows it, until the processor registers again.
"""

import time
from dataclasses import dataclass

from pyoxigraph import Store

from sib.base import wire
from sib.core.processors.checkpoints import REGISTRATION
from sib.core.query.guard import QueryGuard
from sib.core.query.jobs import Select, Table
from sib.core.writes.draft import Draft

STOPPED = "stopped"
"""The key of a trigger's specification that says why it was stopped."""
_LEAST_S = 0.25


class LimitedSelect:
    """Runs one trigger's queries in a replica. Call it from a thread."""

    def __init__(self, guard: QueryGuard, who: str) -> None:
        self.is_starting = True
        """The first answer, at a registration or a restart, gets the time of any query."""
        self._guard = guard
        self._who = who
        self._last_s = 0.0

    def __call__(self, job: Select, _: Store) -> Table:
        limits, began = self._guard.limits, time.monotonic()
        seconds = min(max(_LEAST_S, 3 * self._last_s), limits.pause_seconds)
        table = self._guard.select_blocking(
            job, self._who, limits.query_seconds if self.is_starting else seconds
        )
        self._last_s = time.monotonic() - began
        return table


@dataclass(frozen=True)
class StopTrigger:
    processor: str
    trigger: str
    reason: str
    reads_graph = False
    size = 1

    def plan(self, draft: Draft) -> None:
        if stored := draft.state_of(REGISTRATION + self.processor):
            registration = wire.unpack(stored)
            if spec := registration["triggers"].get(self.trigger):
                spec[STOPPED] = self.reason
                draft.state[REGISTRATION + self.processor, ""] = wire.pack(registration)
