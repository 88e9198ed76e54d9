"""Tells a frozen worker from a busy one, by its heartbeats."""

import logging
from collections import Counter
from collections.abc import Collection

from sib.runtime.status_board import StatusBoard

logger = logging.getLogger(__name__)

PROCESS_S = 10
"""For a process in which no thread runs."""
LOGGED_S, HANDLER_S = 20, 60
"""For a handler that blocks its processor's event loop."""
COMPUTING_S = 600
"""For either, while the process is computing and holds up no other processor."""


class FreezeDetector:
    """Counts its own checks and not the time, so a suspended machine is not taken for a freeze."""

    def __init__(self, board: StatusBoard) -> None:
        self._board = board
        self._beats: dict[str | None, int] = {}
        self._silent_s = Counter[str | None]()

    def check(self, processors: Collection[str], *, patient: bool) -> list[str]:
        """Return the frozen processors. Call this once a second."""
        for name in (None, *processors):
            beats = self._board.beats(name)
            still = beats == self._beats.get(name) and (name is None or beats > 0)
            self._beats[name], self._silent_s[name] = (
                beats,
                self._silent_s[name] + 1 if still else 0,
            )
            if name and self._silent_s[name] == LOGGED_S:
                logger.warning("%s has been blocked for %d s, and its events wait", name, LOGGED_S)
        process_s = PROCESS_S if self._beats[None] else HANDLER_S  # it may still be starting
        if self._silent_s[None] >= (COMPUTING_S if patient else process_s):
            return list(processors)
        handler_s = COMPUTING_S if patient else HANDLER_S
        return [name for name in processors if self._silent_s[name] >= handler_s]
