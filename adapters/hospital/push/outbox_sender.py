"""Sends one link's outbox, a patient at a time, with backoff while the hospital is down.

Delivered messages are deleted at once, not at the processor's checkpoint. A crash can therefore
repeat only messages in flight, which the receiver deduplicates by identifier.
"""

import logging
import random
from collections import defaultdict
from collections.abc import Callable
from contextlib import aclosing
from datetime import datetime, timedelta

from adapters.hospital.push import outbox
from adapters.hospital.push.fhir_transport import FhirTransport
from adapters.hospital.push.link_lock import LinkLock
from adapters.hospital.push.links import Link
from adapters.hospital.push.oru_transport import OruTransport
from adapters.hospital.push.retries import Retries, Retry
from adapters.hospital.push.transport import DeliveryResult, LinkDown, ServerFault, Transport
from adapters.hospital.status import StatusReporter
from ontology import Patient, subject_iri
from ontology.hospital import LinkState, Outgoing, OutgoingState
from sib import Client, Unauthenticated, Unavailable

logger = logging.getLogger(__name__)
_LONGEST_PAUSE_S, _MAX_RETRY_AFTER_S = 300, 86_400
_MAX_OWN_FAILURES = 8
"""The retry limit of a message that fails while the receiver accepts others."""
_MAX_FAILURES_IN_A_ROW = 3
"""Ends a round early, so that an outage does not cost an attempt for every message."""
_POLL_S = 10
"""The poll interval while only failed messages wait: only an alarm advances the timer."""


class OutboxSender:
    """Sends one link's waiting messages, and schedules their retries."""

    def __init__(self, sib: Client, link: Link) -> None:
        self._sib = sib
        self._link = link
        self._transport: Transport = FhirTransport(link) if link.is_fhir else OruTransport(link)
        self._link_lock = LinkLock()
        self._retries: defaultdict[str, Retries] = defaultdict(Retries)
        self._may_be_outage = False
        """Whether a message has started failing since the last successful delivery."""
        self.reporter = StatusReporter(sib, link.name, "FHIR" if link.is_fhir else "ORU", link.url)

    async def round(self, subject: str) -> datetime | None:
        """Send some of the subject's messages. Return when to continue, or None if done."""
        async with self._link_lock.take() as progressed:
            status, now = await self.reporter.status(), await self._sib.now()
            if status.retry_at and status.retry_at > now:
                return status.retry_at
            if not (waiting := await outbox.waiting(self._sib, subject, self._link.name)):
                self._retries.pop(subject, None)
                return None
            retries = self._retries[subject]
            if not (messages := retries.due(waiting, now)):
                soonest = min(retry.due for retry in retries.by_message.values())
                return min(soonest, now + timedelta(seconds=_POLL_S))
            try:
                tried = await self._send(subject, messages, progressed)
            except (Unavailable, Unauthenticated):
                raise
            except LinkDown as down:
                return await self._back_off(status.failures, down)
            except Exception as error:
                # If the handler raised, its timer would be lost and the messages never sent.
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
        """Send messages until several in a row fail, and return how many were tried."""
        patient = await self._sib.get(Patient, subject_iri(subject)) or Patient(id=subject)
        if not (identifiers := self._link.identifiers_of(patient)):
            problem = f"the patient has no identifier of {self._link.identifier_system}: add it"
            await self._record_results(
                subject, [DeliveryResult(message, problem) for message in messages]
            )
            return len(messages)
        tried = failures = 0
        try:
            async with aclosing(self._transport.send(patient, identifiers, messages)) as sending:
                async for answers in sending:
                    progressed()
                    await self._record_results(subject, answers)
                    tried += len(answers)
                    if all(answer.transient for answer in answers):
                        failures += len(answers)
                        await self._report_outage("It fails on the messages that are sent")
                    else:
                        failures = 0
                        await self.reporter.report_success()
                    if failures >= _MAX_FAILURES_IN_A_ROW:
                        break
        except ServerFault as fault:
            await self._record_results(
                subject, [DeliveryResult(messages[tried], str(fault), transient=True)]
            )
            await self._report_outage(str(fault))
            tried += 1
        return tried

    async def _record_results(self, subject: str, answers: list[DeliveryResult]) -> None:
        """Delete delivered messages; schedule the rest for retry, or mark them refused."""
        delivered = [each.message for each in answers if each.problem is None]
        await outbox.remove(self._sib, delivered)
        retries = self._retries[subject].by_message
        failed = [each.message for each in answers if each.transient]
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
                again = answer.transient and retries[message.iri].own_failures < _MAX_OWN_FAILURES
                state = OutgoingState.WAITING if again else OutgoingState.REFUSED
                await outbox.mark(self._sib, message, state, answer.problem)

    async def _report_outage(self, reason: str) -> None:
        if self._may_be_outage:
            # Set no `retry_at`, which would delay other patients' alarms.
            await self.reporter.report(state=LinkState.DOWN, retry_at=None, reason=reason)

    def _pause_s(self, failures: int) -> float:
        pause_s: float = self._link.retry_after_s * 2 ** min(failures - 1, 20)
        return min(pause_s, _LONGEST_PAUSE_S) * random.uniform(0.8, 1)

    async def _back_off(self, failures: int, down: LinkDown) -> datetime:
        logger.warning("the link %s is down. %s", self._link.name, down)
        pause_s = max(self._pause_s(failures + 1), min(down.retry_after_s, _MAX_RETRY_AFTER_S))
        retry_at = await self._sib.now() + timedelta(seconds=pause_s)
        await self.reporter.report(
            state=LinkState.DOWN, failures=failures + 1, retry_at=retry_at, reason=str(down)
        )
        # The other patients go first, in case it fails only on this one.
        return retry_at + timedelta(seconds=self._link.retry_after_s / 2)
