"""Runs a processor: fetches its inbox, handles each partition's events, and commits."""

import asyncio
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ontology.records import ProcessorDescription
from sib.client.batch import Batch, commit_all
from sib.client.client import Client
from sib.errors import Conflict, LimitExceeded, SibError, Unauthenticated, Unavailable
from sib.runtime.definition import Definition
from sib.runtime.partition_run import PartitionRun

_WAIT_S = 10.0
_GATHER_S = 0.05
"""A run that takes longer is left running, so that one subject cannot delay the others."""
_MOST_STEPS_A_REQUEST = 2000
_FORGOTTEN_S = 6.0
"""By then the broker has given up a killed worker, whose parameters may have been others."""


class Runner:
    """One worker's loop. The broker holds cursors and state, so a worker can die at any time."""

    def __init__(
        self,
        processor: Definition,
        client: Client,
        parameters: Mapping[str, Any],
        worker: str | None = None,
    ) -> None:
        self._processor = processor
        self._client = client
        self._connection = client._connection
        self._parameters = parameters
        self._worker = worker or uuid.uuid4().hex
        self._iri = ProcessorDescription(name=processor.name).iri
        self._path = f"/api/processors/{processor.name}"
        self._running: dict[asyncio.Task[Batch], PartitionRun] = {}
        self._careful: dict[str, int] = {}
        """After a refused write: how many things to take singly, to find the one at fault."""
        self._refusals: dict[str, str] = {}

    async def run(self) -> None:
        await self._register()
        try:
            while True:
                await self._fetch()
                if self._running:
                    done, _ = await asyncio.wait(self._running, timeout=_GATHER_S)
                    await self._commit([(self._running.pop(task), task.result()) for task in done])
        finally:
            for task in self._running:
                task.cancel()
            await self._leave()

    async def _leave(self) -> None:
        """Tell the broker that this worker is leaving, so that the others take over at once."""
        leaving = {"worker": self._worker, "wait_s": 0, "busy": None}
        with suppress(SibError, TimeoutError):
            await asyncio.wait_for(self._connection.call("POST", f"{self._path}/inbox", leaving), 1)

    async def _register(self) -> None:
        processor = self._processor
        registration = {
            "description": processor.description,
            "parameters": dict(sorted(self._parameters.items())),
            "per_subject": processor.per_subject,
            "triggers": {name: trigger.spec for name, trigger in processor.triggers.items()},
        }
        deadline = time.monotonic() + _FORGOTTEN_S
        while time.monotonic() < deadline:
            with suppress(Conflict):
                await self._connection.call("PUT", self._path, registration)
                return
            await asyncio.sleep(0.5)
        await self._connection.call("PUT", self._path, registration)

    async def _fetch(self) -> None:
        busy = [run.partition for run in self._running.values()]
        asked = {"worker": self._worker, "wait_s": _GATHER_S if busy else _WAIT_S, "busy": busy}
        reply = await self._connection.call(
            "POST", f"{self._path}/inbox", {**asked, "compact": True}
        )
        # After a failover, a handler must not read from a broker that lacks its event.
        self._connection.written = max(self._connection.written, reply["seq"])
        for work in reply["work"]:
            run = PartitionRun(self._processor, self._iri, self._client, self._parameters, work)
            refusal = self._refusals.pop(run.partition, None)
            most = 1 if refusal or run.partition in self._careful else None
            self._running[asyncio.create_task(run.take(reply["now"], most, refusal))] = run

    async def _commit(self, finished: list[tuple[PartitionRun, Batch]]) -> None:
        while finished:
            group, steps = [], 0
            while finished and steps < _MOST_STEPS_A_REQUEST:
                group.append(finished.pop())
                steps += len(group[-1][1].steps)
            outcomes: list[int | SibError]
            try:
                outcomes = await commit_all(self._connection, [batch for _, batch in group])
            except LimitExceeded as error:
                if len(group) > 1:  # one subject's large write must not set another's aside
                    for each in group:
                        await self._commit([each])
                    continue
                outcomes = [error]
            for (run, _), outcome in zip(group, outcomes, strict=True):
                self._note(run, outcome)

    def _note(self, run: PartitionRun, outcome: int | SibError) -> None:
        if isinstance(outcome, Unavailable | Unauthenticated):
            raise outcome
        if isinstance(outcome, int | Conflict):
            if (left := self._careful.pop(run.partition, 0) - 1) > 0:
                self._careful[run.partition] = left
        elif run.handled > 1:
            self._careful[run.partition] = run.handled
        else:
            self._refusals[run.partition] = f"the broker refused its results: {outcome}"
