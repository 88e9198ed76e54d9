"""One subscriber's queue of notifications."""

import asyncio
import uuid
from collections import deque
from dataclasses import dataclass, replace

from sib.base.rdf import text_of
from sib.core.change import LogPosition
from sib.core.grants import Grant
from sib.core.query.jobs import Row
from sib.core.subscriptions.watch import Delta, Watch
from sib.errors import SibError

_TERM_OVERHEAD_BYTES = 120
_HISTORY_SHARE = 32
"""Notifications already sent may fill this fraction of the buffer: a socket can lose its last."""


@dataclass(frozen=True, slots=True)
class Notification:
    sequence: int
    added: list[Row]
    removed: list[Row]
    whole: bool = False
    """True when `added` is the whole answer: at the start, and after notifications were missed."""
    size: int = 0
    log_position: LogPosition = LogPosition()  # noqa: RUF009 (a tuple)


def size_of(delta: Delta) -> int:
    terms = (term for row in (*delta.added, *delta.removed) for term in row)
    return sum((len(text_of(term)) + _TERM_OVERHEAD_BYTES for term in terms), _TERM_OVERHEAD_BYTES)


class Subscription:
    def __init__(self, watch: Watch, grant: Grant, buffer_bytes: int, resumable: bool) -> None:
        self.id = f"sepa://subscription/{uuid.uuid4()}"
        self.watch = watch
        self.grant = grant
        self.resumable = resumable
        self.behind = False
        """Whether notifications were dropped, so that it must be given the whole answer again."""
        self.error: SibError | None = None
        self.ready = asyncio.Event()
        self.idle = False
        """True while its reader has sent all, and waits for more."""
        self.reader = 0
        """Counts the times it was resumed, so that a reader on a dead connection stops."""
        self._buffer_bytes = buffer_bytes
        self._sequence = -1
        self._waiting: deque[Notification] = deque()
        self._sent: deque[Notification] = deque()
        self._waiting_bytes = self._sent_bytes = 0

    def restart(self, rows: list[Row], log_position: LogPosition) -> None:
        self._forget()
        self.behind = False
        self._sequence += 1
        self._waiting.append(
            Notification(self._sequence, rows, [], whole=True, log_position=log_position)
        )
        self.ready.set()

    def push(self, delta: Delta, size: int, log_position: LogPosition) -> None:
        self.idle = False
        if self._waiting_bytes > self._buffer_bytes:
            self._forget()
            self.behind = True
        if not self.behind:
            self._sequence += 1
            self._waiting.append(
                Notification(
                    self._sequence, delta.added, delta.removed, size=size, log_position=log_position
                )
            )
            self._waiting_bytes += size
        self.ready.set()

    def begin_with(self, missed: list[Delta]) -> bool:
        """Replace the initial rows with these deltas.

        Return False if it has fallen behind meanwhile.
        """
        if not (self._waiting and self._waiting[0].whole):
            return False
        _, *later = self._waiting
        replayed = [
            Notification(0, d.added, d.removed, log_position=d.log_position or LogPosition())
            for d in missed
        ]
        self._waiting = deque(
            replace(n, sequence=at) for at, n in enumerate([*replayed, *later], 1)
        )
        self._sequence = len(self._waiting)
        return True

    @property
    def sequence(self) -> int:
        return self._sequence

    def end(self, error: SibError) -> None:
        self._forget()
        self.error = error
        self.ready.set()

    def pop(self) -> Notification | None:
        if not self._waiting:
            return None
        notification = self._waiting.popleft()
        self._waiting_bytes -= notification.size
        if self.resumable and not notification.whole:
            self._sent.append(notification)
            self._sent_bytes += notification.size
            while self._sent_bytes > self._buffer_bytes // _HISTORY_SHARE:
                self._sent_bytes -= self._sent.popleft().size
        return notification

    def rewind(self, sequence: int) -> None:
        """Resume after `sequence` if the later notifications are held, or else send all rows."""
        self.idle = False
        while self._sent and self._sent[-1].sequence > sequence:
            self._waiting.appendleft(self._sent.pop())
            self._sent_bytes -= self._waiting[0].size
            self._waiting_bytes += self._waiting[0].size
        following = self._waiting[0].sequence if self._waiting else self._sequence + 1
        if following != sequence + 1:
            self._forget()
            self.behind = True
        self.reader += 1
        self.ready.set()

    def drop_history(self, *, is_attached: bool) -> None:
        """Forget the notifications kept for a resumption, which then gets the whole answer."""
        self._sent.clear()
        self._sent_bytes = 0
        if self._waiting and not is_attached:
            self._forget()
            self.behind = True

    def _forget(self) -> None:
        self._waiting.clear()
        self._sent.clear()
        self._waiting_bytes = self._sent_bytes = 0
