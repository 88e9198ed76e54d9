"""Events that wait for their processor. They survive restarts and the trimming of the log."""

from typing import NamedTuple

from sib.core.storage.views import Views

_SCHEMA = """
CREATE TABLE IF NOT EXISTS journal (
    processor TEXT NOT NULL, partition TEXT NOT NULL, position INTEGER NOT NULL,
    graph TEXT NOT NULL, arrival INTEGER NOT NULL, origin TEXT NOT NULL, event BLOB NOT NULL,
    PRIMARY KEY (processor, partition, position)
);
"""
POSITIONS_PER_SEQ = 1 << 24


class JournalEntry(NamedTuple):
    position: int
    graph: str
    arrival: int
    origin: str
    event: bytes


def is_waiting(views: Views, processor: str, partition: str, position: int) -> bool:
    found = views.reader.execute(
        "SELECT 1 FROM journal WHERE processor = ? AND partition = ? AND position = ?",
        (processor, partition, position),
    )
    return bool(found.fetchall())


class Journal:
    def __init__(self, views: Views) -> None:
        self._views = views
        views.writer.executescript(_SCHEMA)

    def add(self, processor: str, partition: str, waiting: JournalEntry) -> None:
        self._views.writer.execute(
            "INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?)", (processor, partition, *waiting)
        )

    def acknowledge(self, processor: str, partition: str, cursor: int) -> int:
        """Delete the events up to the cursor, and return their number."""
        return self._views.writer.execute(
            "DELETE FROM journal WHERE processor = ? AND partition = ? AND position <= ?",
            (processor, partition, cursor),
        ).rowcount

    def drop(self, processor: str) -> None:
        self._views.writer.execute("DELETE FROM journal WHERE processor = ?", (processor,))

    def erase(self, processor: str, graph: str, before: int) -> None:
        self._views.writer.execute(
            "DELETE FROM journal WHERE processor = ? AND graph = ? AND position < ?",
            (processor, graph, before),
        )

    def waiting_on(self, graph: str) -> list[str]:
        """The processors that have events of this graph."""
        named = "SELECT DISTINCT processor FROM journal WHERE graph = ?"
        return [name for (name,) in self._views.reader.execute(named, (graph,))]

    def read(
        self, processor: str, partition: str, most: int, most_bytes: int
    ) -> list[JournalEntry]:
        rows = self._views.reader.execute(
            "SELECT position, graph, arrival, origin, event FROM journal"
            " WHERE processor = ? AND partition = ? ORDER BY position LIMIT ?",
            (processor, partition, most),
        )
        found = []
        for row in rows:
            found.append(JournalEntry(*row))
            most_bytes -= len(found[-1].event)
            if most_bytes <= 0:
                break
        rows.close()
        return found

    def counts(self, processor: str) -> dict[str, int]:
        """How many events wait in each partition, the longest waiting first."""
        return dict(
            self._views.writer.execute(
                "SELECT partition, count(*) FROM journal WHERE processor = ?"
                " GROUP BY partition ORDER BY min(position)",
                (processor,),
            )
        )

    def oldest_arrival(self, processor: str, partition: str) -> int | None:
        oldest = self.read(processor, partition, 1, 1)
        return oldest[0].arrival if oldest else None
