"""Decides which of a patient's waiting messages to send, and when to try the others again."""

from dataclasses import dataclass, field
from datetime import datetime

from ontology.hospital import Outgoing


@dataclass
class Retry:
    due: datetime
    own_failures: int = 0
    """Failures while the receiver was taking other messages."""


@dataclass
class Retries:
    """One patient's failing messages. It is kept in memory, so a restart tries them all at once."""

    by_message: dict[str, Retry] = field(default_factory=dict)
    failed_rounds: int = 0
    """Consecutive rounds that ended before every due message was tried."""

    def due(self, waiting: list[Outgoing], now: datetime) -> list[Outgoing]:
        """Return the messages to send now: alarms first, then those with the fewest attempts.

        An item's later version waits for the earlier one, which it must not overtake.
        """
        self.by_message = {
            message.iri: self.by_message[message.iri]
            for message in waiting
            if message.attempts and message.iri in self.by_message
        }
        newest_first = sorted(waiting, key=lambda message: -message.version)
        earliest = {message.item: message.version for message in newest_first}
        ready = (
            message
            for message in waiting
            if message.version == earliest[message.item]
            and self.by_message.get(message.iri, Retry(now)).due <= now
        )
        return sorted(ready, key=lambda message: (not message.urgent, message.attempts))
