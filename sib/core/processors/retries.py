"""Decides when an event that was set aside is given to its processor again."""

import hashlib
from typing import Any

import numpy as np

from sib.base import wire
from sib.base.clock import SECOND
from sib.base.rdf import graph_named, load_quads, named_node
from sib.base.samples import decode
from sib.core.storage.stores import Stores

PAUSES_S = (10, 30, 60, 120, 300, 600, 1800, 3600, 21_600, 86_400)
_MOST_COUNTED = 10_000


class RetrySchedule:
    """The due times of one processor's failed events.

    An event in the inbox cannot carry its number of tries, so that is held here meanwhile. A
    restart at that moment only starts its back-off again.
    """

    def __init__(self) -> None:
        self.due: dict[tuple[str, str], int] = {}
        """By the key and partition of the stored failure."""
        self._tries: dict[bytes, int] = {}

    def with_due_time(self, failure: dict[str, Any], now: int) -> dict[str, Any]:
        """Return a new failure as it is to be stored."""
        tries = self._tries.get(_digest(failure), 0)
        if tries >= len(PAUSES_S):
            return failure
        return {**failure, "tries": tries, "retry_at": now + PAUSES_S[tries] * SECOND}

    def stored(self, key: str, partition: str, failure: dict[str, Any]) -> None:
        if "retry_at" in failure:
            self.due[key, partition] = failure["retry_at"]

    def requeued(self, key: str, partition: str, failure: dict[str, Any]) -> None:
        self.due.pop((key, partition), None)
        self._tries[_digest(failure)] = failure.get("tries", len(PAUSES_S)) + 1
        if len(self._tries) > _MOST_COUNTED:
            del self._tries[next(iter(self._tries))]


def is_current(failure: dict[str, Any], stores: Stores) -> bool:
    """Return whether the event still says what the space holds.

    A retry comes after later events, so an outdated one would undo a correction. A change of rows
    has a meaning only in its place, and never counts as current.
    """
    match wire.unpack(failure["event"]):
        case [_, "timer"]:
            return True
        case [_, "record", str(iri), bytes(n_quads), withdrawn]:
            held = stores.graph.describe(named_node(iri), graph_named(failure["graph"]))
            return not held if withdrawn else set(held) == set(load_quads(n_quads))
        case [_, "samples", str(stream), _, bytes(data)]:
            sent = decode(stream, data)
            kept = stores.signals.read(stream, int(sent.micros[0]), int(sent.micros[-1]) + 1)
            values = kept.values[np.isin(kept.micros, sent.micros)]
            return np.array_equal(values, sent.values, equal_nan=True)
    return False


def _digest(failure: dict[str, Any]) -> bytes:
    return hashlib.blake2b(failure["graph"].encode() + failure["event"], digest_size=16).digest()
