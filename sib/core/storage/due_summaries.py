"""The minutes that have ended and have no summary yet."""

from itertools import islice

from sib.core.storage.buffer_log import BufferLog
from sib.core.storage.views import Views


class DueSummaries:
    """A queue of streams and minutes that survives a crash.

    All live streams end a minute together, so their summaries are written over the next one. To
    summarise a minute twice changes nothing.
    """

    def __init__(self, views: Views) -> None:
        self._due: dict[tuple[str, int], None] = {}
        self._log = BufferLog(views, "due_summaries", lambda: ((*each, True) for each in self._due))
        for stream, minute, is_due in self._log.replay():
            self._due[stream, minute] = None
            if not is_due:
                del self._due[stream, minute]

    def __len__(self) -> int:
        return len(self._due)

    def add(self, stream: str, minute: int) -> None:
        self._due[stream, minute] = None
        self._log.record((stream, minute, True))

    def oldest(self, most: int) -> list[tuple[str, int]]:
        return list(islice(self._due, most))

    def discard(self, stream: str, minute: int) -> None:
        self._due.pop((stream, minute), None)
        self._log.record((stream, minute, False))

    def forget(self, streams: list[str]) -> None:
        ended = set(streams)
        for due in [due for due in self._due if due[0] in ended]:
            self.discard(*due)
