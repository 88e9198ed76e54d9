"""Empties one link's outbox, a patient at a time, and backs off while the hospital is away.

What was delivered is struck off at once, and not with the processor's cursor: so a crash can
repeat only what was in flight, which the receiver knows by its identifier.
"""

import logging
import random
from collections import defaultdict
from collections.abc import Callable
from contextlib import aclosing
from datetime import datetime, timedelta

from adapters.hospital.push import outbox
from adapters.hospital.push.by_fhir import FhirTransport
from adapters.hospital.push.by_oru import OruTransport
from adapters.hospital.push.links import Link
from adapters.hospital.push.retries import Retries, Retry
from adapters.hospital.push.transport import Answer, LinkDown, ServerFault, Transport
from adapters.hospital.push.turns import Turns
from adapters.hospital.status import Reporter
from ontology import Patient, subject_iri
from ontology.hospital import LinkState, Outgoing, OutgoingState
from sib import Client, Unauthenticated, Unavailable

logger = logging.getLogger(__name__)
_LONGEST_PAUSE_S, _LONGEST_ASKED_S = 300, 86_400
_MOST_OWN_FAILURES = 8
"""Of a message on which the receiver fails while it takes others."""
_MOST_FAILURES_IN_A_ROW = 3
"""In one round, so that an outage does not cost a try of the whole backlog."""
_LONGEST_NAP_S = 10
"""While only failed messages wait. A new one that is no alarm does not bring the timer forward."""


class Courier:
    def __init__(self, sib: Client, link: Link) -> None:
        self._sib = sib
        self._link = link
        self._transport: Transport = FhirTransport(link) if link.is_fhir else OruTransport(link)
        self._turns = Turns()
        self._retries: defaultdict[str, Retries] = defaultdict(Retries)
        self._may_be_outage = False
        """Whether a message has begun to fail since the receiver last took one."""
        self.reporter = Reporter(sib, link.name, "FHIR" if link.is_fhir else "ORU", link.url)

    async def round(self, subject: str) -> datetime | None:
        """Sends some of the subject's messages. Gives when to go on, if there may be more."""
        async with self._turns.take() as progressed:
            status, now = await self.reporter.status(), await self._sib.now()
            if status.retry_at and status.retry_at > now:
                return status.retry_at
            if not (waiting := await outbox.waiting(self._sib, subject, self._link.name)):
                self._retries.pop(subject, None)
                return None
            retries = self._retries[subject]
            if not (messages := retries.due(waiting, now)):
                soonest = min(retry.due for retry in retries.by_message.values())
                return min(soonest, now + timedelta(seconds=_LONGEST_NAP_S))
            try:
                tried = await self._send(subject, messages, progressed)
            except (Unavailable, Unauthenticated):
                raise
            except LinkDown as down:
                return await self._back_off(status.failures, down)
            except Exception as error:
                # Were the handler to fail, its timer would be gone and the messages forgotten.
                logger.exception("the link %s failed", self._link.name)
                down_ = LinkDown(f"It failed ({type(error).__name__}): see the broker's log")
                return await self._back_off(status.failures, down_)
            retries.failed_rounds = 0 if tried == len(messages) else retries.failed_rounds + 1
            # Shorter than the failed messages' own pause, so that the untried ones come next.
            pause_s = retries.failed_rounds and self._pause_s(retries.failed_rounds) / 2
            return await self._sib.now() + timedelta(seconds=pause_s)

    async def _send(
        self, subject: str, messages: list[Outgoing], progressed: Callable[[], None]
    ) -> int:
        """Sends the messages until several in a row fail. Gives how many were tried."""
        patient = await self._sib.get(Patient, subject_iri(subject)) or Patient(id=subject)
        if not (identifiers := self._link.identifiers_of(patient)):
            problem = f"the patient has no identifier of {self._link.identifier_system}: add it"
            await self._settle(subject, [Answer(message, problem) for message in messages])
            return len(messages)
        tried = failures = 0
        try:
            async with aclosing(self._transport.send(patient, identifiers, messages)) as sending:
                async for answers in sending:
                    progressed()
                    await self._settle(subject, answers)
                    tried += len(answers)
                    if all(answer.passing for answer in answers):
                        failures += len(answers)
                        await self._report_outage("It fails on what it is sent")
                    else:
                        failures = 0
                        await self.reporter.worked()
                    if failures >= _MOST_FAILURES_IN_A_ROW:
                        break
        except ServerFault as fault:
            await self._settle(subject, [Answer(messages[tried], str(fault), passing=True)])
            await self._report_outage(str(fault))
            tried += 1
        return tried

    async def _settle(self, subject: str, answers: list[Answer]) -> None:
        """Strikes off what was delivered, and sets aside or postpones the rest."""
        delivered = [each.message for each in answers if each.problem is None]
        await outbox.remove(self._sib, delivered)
        retries = self._retries[subject].by_message
        failed = [each.message for each in answers if each.passing]
        self._may_be_outage = not delivered and (
            self._may_be_outage or any(message.iri not in retries for message in failed)
        )
        if failed:
            pause_s = self._pause_s(min(message.attempts for message in failed) + 1)
            due = await self._sib.now() + timedelta(seconds=pause_s)
            for message in failed:
                before = retries.get(message.iri, Retry(due)).own_failures
                retries[message.iri] = Retry(due, before + (not self._may_be_outage))
        for answer in answers:
            if answer.problem is not None:
                message = answer.message
                again = answer.passing and retries[message.iri].own_failures < _MOST_OWN_FAILURES
                state = OutgoingState.WAITING if again else OutgoingState.REFUSED
                await outbox.mark(self._sib, message, state, answer.problem)

    async def _report_outage(self, reason: str) -> None:
        if self._may_be_outage:
            # With no `retry_at`, which would hold up the other patients' alarms.
            await self.reporter.report(state=LinkState.DOWN, retry_at=None, reason=reason)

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
