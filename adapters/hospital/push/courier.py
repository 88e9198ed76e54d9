"""Empties one link's outbox, a patient at a time, and backs off while the hospital is away.

What was delivered is struck off at once, and not with the processor's cursor: so a crash can
repeat only what was in flight, which the receiver knows by its identifier.
"""

import asyncio
import logging
import random
from contextlib import aclosing
from datetime import datetime, timedelta

from adapters.hospital.push import outbox
from adapters.hospital.push.by_fhir import FhirTransport
from adapters.hospital.push.by_oru import OruTransport
from adapters.hospital.push.links import Link
from adapters.hospital.push.transport import Answer, LinkDown, Transport
from adapters.hospital.status import Reporter
from ontology import Patient, subject_iri
from ontology.hospital import LinkState, Outgoing, OutgoingState
from sib import Client, Unauthenticated, Unavailable

logger = logging.getLogger(__name__)
_LONGEST_PAUSE_S, _LONGEST_ASKED_S = 300, 86_400
_MOST_ATTEMPTS = 8
"""Of a message on which the server fails while it takes others."""
_MOST_ATTEMPTS_IN_DOUBT = 32
"""While it takes none, the fault may be the server's own, and is waited out for some two hours."""


class Courier:
    def __init__(self, sib: Client, link: Link) -> None:
        self._sib = sib
        self._link = link
        self._transport: Transport = FhirTransport(link) if link.is_fhir else OruTransport(link)
        self._one_at_a_time = asyncio.Lock()
        self._deliveries = 0
        self._deliveries_at_failure: dict[str, int] = {}
        """By failing message, the count before its first failure."""
        self.reporter = Reporter(sib, link.name, "FHIR" if link.is_fhir else "ORU", link.url)

    async def round(self, subject: str) -> datetime | None:
        """Sends some of the subject's messages. Gives when to go on, if there may be more."""
        async with self._one_at_a_time:
            status, now = await self.reporter.status(), await self._sib.now()
            if status.retry_at and status.retry_at > now:
                return status.retry_at
            if not (messages := await outbox.waiting(self._sib, subject, self._link.name)):
                return None
            try:
                attempts = await self._send(subject, messages)
            except (Unavailable, Unauthenticated):
                raise
            except LinkDown as down:
                return await self._back_off(status.failures, down)
            except Exception as error:
                # Were the handler to fail, its timer would be gone and the messages forgotten.
                logger.exception("the link %s failed", self._link.name)
                down_ = LinkDown(f"It failed ({type(error).__name__}): see the broker's log")
                return await self._back_off(status.failures, down_)
            return await self._sib.now() + timedelta(seconds=attempts and self._pause_s(attempts))

    async def _send(self, subject: str, messages: list[Outgoing]) -> int:
        """If a message is to be tried again, how often it has been tried."""
        patient = await self._sib.get(Patient, subject_iri(subject)) or Patient(id=subject)
        if not (identifiers := self._link.identifiers_of(patient)):
            problem = f"the patient has no identifier of {self._link.identifier_system}: add it"
            return await self._settle([Answer(message, problem) for message in messages])
        async with aclosing(self._transport.send(patient, identifiers, messages)) as sending:
            async for answers in sending:
                attempts = await self._settle(answers)
                if not all(answer.passing for answer in answers):
                    await self.reporter.worked()
                elif any(self._is_in_doubt(answer.message) for answer in answers):
                    # With no `retry_at`, which would hold up the other patients' alarms.
                    await self.reporter.report(
                        state=LinkState.DOWN, retry_at=None, reason="It fails on what it is sent"
                    )
                if attempts:
                    return attempts
        return 0

    async def _settle(self, answers: list[Answer]) -> int:
        delivered = [each.message for each in answers if each.problem is None]
        await outbox.remove(self._sib, delivered)
        for message in (each.message for each in answers if each.passing):
            self._deliveries_at_failure.setdefault(message.iri, self._deliveries)
        self._deliveries += len(delivered)
        attempts = []
        for answer in answers:
            message, tried = answer.message, answer.message.attempts + 1
            most = _MOST_ATTEMPTS_IN_DOUBT if self._is_in_doubt(message) else _MOST_ATTEMPTS
            if again := answer.passing and tried < most:
                attempts.append(tried)
            else:
                self._deliveries_at_failure.pop(message.iri, None)
            if answer.problem is not None:
                state = OutgoingState.WAITING if again else OutgoingState.REFUSED
                await outbox.mark(self._sib, message, state, answer.problem)
        return min(attempts, default=0)

    def _is_in_doubt(self, message: Outgoing) -> bool:
        """Whether it fails, and the server has taken nothing since it began to."""
        return self._deliveries_at_failure.get(message.iri) == self._deliveries

    def _pause_s(self, failures: int) -> float:
        pause_s: float = self._link.retry_after_s * 2 ** min(failures - 1, 20)
        return min(pause_s, _LONGEST_PAUSE_S) * random.uniform(0.8, 1)

    async def _back_off(self, failures: int, down: LinkDown) -> datetime:
        logger.warning("the link %s is down. %s", self._link.name, down)
        pause_s = max(self._pause_s(failures + 1), min(down.retry_after_s, _LONGEST_ASKED_S))
        retry_at = await self._sib.now() + timedelta(seconds=pause_s)
        await self.reporter.report(
            state=LinkState.DOWN, failures=failures + 1, retry_at=retry_at, reason=str(down)
        )
        # The other patients go first, in case it fails only on this one.
        return retry_at + timedelta(seconds=self._link.retry_after_s / 2)
