import random
from contextlib import closing

import pytest

from sib.core.storage import checksums
from sib.core.storage.database import connect
from sib.core.storage.scrubbing import scrub_in_steps

TABLES = [
    "(name TEXT NOT NULL, number REAL NOT NULL, value BLOB, PRIMARY KEY (name, number))",
    "(name TEXT, number REAL, value BLOB, PRIMARY KEY (name, number)) WITHOUT ROWID",
    "(name TEXT NOT NULL UNIQUE, number INTEGER PRIMARY KEY, value BLOB)",
]


def write_something(chance, *databases):
    row = (f"kept {chance.randrange(400)}", chance.randrange(400), chance.randbytes(50))
    statement, values = chance.choice(
        [
            ("REPLACE INTO rows VALUES (?, ?, ?)", row),
            ("INSERT INTO rows VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET value = 1", row),
            ("DELETE FROM rows WHERE name = ?", row[:1]),
            ("UPDATE rows SET value = NULL WHERE name = ?", row[:1]),
        ]
    )
    for database in databases:
        database.execute(statement, values)


@pytest.mark.parametrize("definition", TABLES)
@pytest.mark.parametrize("cut_off_at", [0, 4, 12])
def test_writes_between_the_steps_are_kept_and_no_trace_is(tmp_path, definition, cut_off_at):
    chance, path = random.Random(cut_off_at), tmp_path / "scrubbed"
    with closing(connect(path, "OFF")) as db, closing(connect(tmp_path / "peer", "OFF")) as peer:
        for each in (db, peer):
            each.executescript(f"CREATE TABLE rows {definition}")
        db.execute("PRAGMA secure_delete = OFF")  # so that traces are certain
        for number in range(600):
            write_something(chance, db, peer)
            if number % 100 == 99:
                db.execute("INSERT INTO rows VALUES (?, ?, 0)", (f"secret {number}", 999 + number))
        db.execute("DELETE FROM rows WHERE name LIKE 'secret%'")
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        assert b"secret" in path.read_bytes()
        db.execute("PRAGMA secure_delete = ON")
        db.executescript("PRAGMA incremental_vacuum")
        for _ in zip(range(cut_off_at), scrub_in_steps(db), strict=False):
            write_something(chance, db, peer)
        for _ in scrub_in_steps(db):
            for _ in range(10):
                write_something(chance, db, peer)
        everything = "SELECT * FROM rows ORDER BY name, number"
        assert db.execute(everything).fetchall() == peer.execute(everything).fetchall()
        assert checksums.altered_tables(db) == []
        assert all(b"secret" not in file.read_bytes() for file in tmp_path.glob("scrubbed*"))
        checksums.drop_triggers(db, "rows")
        db.execute("UPDATE rows SET value = 'altered'")
        assert checksums.altered_tables(db) == ["rows"]
