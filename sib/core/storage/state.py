"""A logged key-value store that SPARQL never shows: credentials, checkpoints and files."""

from sib.core.storage.views import Views

_SCHEMA = """
CREATE TABLE IF NOT EXISTS state (
    key TEXT NOT NULL, graph TEXT NOT NULL, value BLOB NOT NULL, PRIMARY KEY (key, graph)
);
"""


class StateStore:
    """Each entry belongs to a graph, and is exported and erased with it. The broker's own is ''."""

    def __init__(self, views: Views) -> None:
        self._views = views
        views.writer.executescript(_SCHEMA)

    def get(self, key: str, graph: str = "", *, uncommitted: bool = False) -> bytes | None:
        """Return an entry's value.

        While applying changes, pass `uncommitted` to see the earlier ones.
        """
        connection = self._views.writer if uncommitted else self._views.reader
        row = connection.execute(
            "SELECT value FROM state WHERE key = ? AND graph = ?", (key, graph)
        ).fetchone()
        return bytes(row[0]) if row else None

    def scan(self, prefix: str, *, uncommitted: bool = False) -> list[tuple[str, str, bytes]]:
        """The key, graph and value of each entry whose key starts with `prefix`."""
        connection = self._views.writer if uncommitted else self._views.reader
        return connection.execute(
            "SELECT key, graph, value FROM state WHERE key >= ? AND key < ? ORDER BY key, graph",
            (prefix, prefix + "\U0010ffff"),
        ).fetchall()

    def keys_in(self, graph: str) -> list[str]:
        rows = self._views.reader.execute("SELECT key FROM state WHERE graph = ?", (graph,))
        return [key for (key,) in rows]

    def apply(self, graph: str, entries: dict[str, bytes | None]) -> None:
        for key, value in entries.items():
            if value is None:
                self._views.writer.execute(
                    "DELETE FROM state WHERE key = ? AND graph = ?", (key, graph)
                )
            else:
                self._views.writer.execute(
                    "INSERT INTO state VALUES (?, ?, ?)"
                    " ON CONFLICT DO UPDATE SET value = excluded.value",
                    (key, graph, value),
                )
