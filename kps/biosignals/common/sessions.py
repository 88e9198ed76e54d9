"""Cuts a subject's samples into the periods that are analysed one at a time.

A session is a run of samples with no long break. Its periods are counted from its first sample, so
they follow from the samples alone, however those were cut into chunks and in whatever order.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Span = list[int]
"""A first and a last time, in microseconds."""

BREAK = 30_000_000
_SESSIONS_KEPT = 500


@dataclass
class Sessions:
    known: list[Span] = field(default_factory=list)
    """The sessions, with the most recently extended last."""
    due: list[Span] = field(default_factory=list)

    def add(self, micros: NDArray[np.int64]) -> None:
        for piece in np.split(micros, np.flatnonzero(np.diff(micros) > BREAK) + 1):
            first, last = int(piece[0]), int(piece[-1])
            joined = [s for s in self.known if s[0] - BREAK <= last and first <= s[1] + BREAK]
            session = [min([first, *(s[0] for s in joined)]), max([last, *(s[1] for s in joined)])]
            self.known = [*(s for s in self.known if s not in joined), session]
            # A session that now begins earlier has all its periods moved.
            moved = any(s[0] != session[0] for s in joined)
            self.mark([min([first, *(s[1] for s in joined)]), session[1] if moved else last])

    def mark(self, span: Span) -> None:
        touched = [s for s in self.due if s[0] <= span[1] and span[0] <= s[1]]
        whole = [min(s[0] for s in [span, *touched]), max(s[1] for s in [span, *touched])]
        self.due = [*(s for s in self.due if s not in touched), whole]

    def take_due(self, length: int) -> list[Span]:
        periods = {
            (start, min(start + length - 1, last))
            for first, last in self.known
            for since, until in self.due
            if since <= last and first <= until
            for start in range(
                first + max(0, since - first) // length * length, min(last, until) + 1, length
            )
        }
        self.known, self.due = self.known[-_SESSIONS_KEPT:], []
        return [[*period] for period in sorted(periods)]
