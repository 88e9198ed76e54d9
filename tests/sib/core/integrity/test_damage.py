"""Each file of a folder is damaged in turn. The broker serves everything, or changes nothing."""

import asyncio
import random
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from ontology import SIB, Patient, Stream
from sib import Chunk, SibError
from sib.core.broker import Broker
from sib.core.cluster.log_selection import open_log
from sib.core.integrity import migration, opening
from sib.core.integrity.check import find_damage
from sib.core.maintenance.retention import Retention
from sib.core.maintenance.verification import verify
from sib.core.storage.folder import FORMAT_VERSION, DataFolder
from tests.release import formats
from tests.support.server import Server, eventually, run_sib

PULSE = Stream(subject="p", observed_property=SIB.HeartRate, rate_hz=1)
MARK = 61.23456789


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Copies of one space: `young` has its whole log, and `older` precedes an erasure."""
    root = tmp_path_factory.mktemp("folders")
    with Server(root, "--kp", "none") as server:
        server.sib.publish(Patient(id="p"), Patient(id="gone"), PULSE)
        server.sib.publish(Chunk.regular(PULSE.iri, formats.NOON, 1, np.arange(60.0, 90)))
        server.stop()
        for name in ("young", "older"):
            shutil.copytree(server.data, root / name)
        server.start()
        server.run("erase", "--subject", "gone", "--yes")
        server.sib.publish(formats.PATIENT, Chunk(PULSE.iri, [formats.weight(9).time], [MARK]))
        server.run("backup", root / "backup.zip")
        server.stop()
        shutil.copytree(server.data, root / "stopped")
        server.start()
        for day in range(3):
            server.sib.publish(formats.weight(day))
        eventually(lambda: (server.data / "audit.sqlite-wal").stat().st_size)
        with server.http() as http:
            http.get("/api/audit")
        server.kill()
        shutil.copytree(server.data, root / "killed")
    with zipfile.ZipFile(Path(formats.__file__).with_name("format-1.zip")) as archive:
        archive.extractall(root / "sample")
    (root / "sample/data").rename(root / "format-1")
    return root


@pytest.fixture
def copy_of(folders, tmp_path):
    def copy(name):
        shutil.rmtree(tmp_path / "data", ignore_errors=True)
        return shutil.copytree(folders / name, tmp_path / "data")

    return copy


def files_in(folder):
    return {path: path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}


def served(folder):
    async def read():
        async with Broker.open(folder) as broker:
            stores = broker.stores
            quads = {
                str(q) for q in stores.graph.store if "LatestObservation" not in str(q.subject)
            }
            samples = {s: stores.signals.read(s).values.tobytes() for s in stores.signals.streams}
            timeline = stores.views.reader.execute("SELECT * FROM timeline").fetchall()
            state = [row for row in stores.state.scan("") if row[0] != "ontology"]
        with closing(sqlite3.connect(folder / "audit.sqlite")) as audit:
            trail = audit.execute("SELECT * FROM trail").fetchall()
        return {q for q in quads if not q.endswith("ontology>")}, samples, timeline, state, trail

    return asyncio.run(read())


def remove(file, chance, older):
    file.unlink()


def cut(file, chance, older):
    data = file.read_bytes()
    file.write_bytes(data[: chance.choice([0, chance.randrange(len(data) + 1)])])


def flip(file, chance, older):
    data = bytearray(file.read_bytes())
    if used := [at for at in range(0, len(data), 1 + len(data) // 5000) if data[at]]:
        data[chance.choice(used)] ^= 1 << chance.randrange(8)
        file.write_bytes(data)


def put_back(file, chance, older):
    if older.exists():
        shutil.copy(older, file)


def names_in(folder, chance):
    """Every file, but only one of each kind in a store, and none in the unused clone."""
    paths = [path for path in sorted(folder.rglob("*")) if path.is_file() and path.name != "lock"]
    chance.shuffle(paths)
    kinds = {
        (path.parent, path.suffix if path.suffix in (".sst", ".log") else path.name): path
        for path in paths
        if not path.name.startswith(("OPTIONS", "LOG", "LOCK", "IDENTITY"))
        and ("working" not in path.parent.name or path.suffix == ".log")
    }
    return sorted(path.relative_to(folder) for path in kinds.values())


def damage_each_file(folders, copy_of, start, damages, seed):
    chance, whole, refusals = random.Random(seed), served(copy_of(start)), 0
    for name in names_in(folders / start, chance):
        for damage in damages:
            folder = copy_of(start)
            before = files_in(folder)
            damage(folder / name, chance, folders / "older" / name)
            if (damaged := files_in(folder)) == before:
                continue
            try:
                assert served(folder) == whole, (name, damage)
            except SibError as error:
                said, refusals = str(error), refusals + 1
                assert name.name.split("-")[0] in said or str(name.parent) in said.split(": ")[1]
                assert "restore a backup" in said or "upgrade" in said
                assert files_in(folder) == damaged, (name, damage)
    return refusals


@pytest.mark.parametrize("start", ["stopped", "killed"])
def test_each_damaged_file_is_refused_or_does_no_harm(folders, copy_of, start):
    assert damage_each_file(folders, copy_of, start, (remove, cut, flip, put_back), 1) >= 20


def test_each_damaged_file_of_format_1(folders, copy_of):
    """Its log's write-ahead file is left out: no other file knows what that held."""
    for path in (folders / "format-1").glob("log.sqlite"):
        with closing(sqlite3.connect(path)) as log:
            log.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    assert damage_each_file(folders, copy_of, "format-1", (remove, cut), 1) >= 5


def test_an_altered_block_of_any_index_of_format_1_is_found(folders, copy_of):
    tables = [f for f in (folders / "format-1").rglob("*.sst") if f.stat().st_size > 50_000]
    assert len(tables) == 7
    assert find_damage(copy_of("format-1")) == []
    for table in tables:
        folder, data = copy_of("format-1"), bytearray(table.read_bytes())
        data[random.Random(table.name).randrange(len(data) // 2)] ^= 4
        (folder / "graph/store-0" / table.name).write_bytes(data)
        (found,) = find_damage(folder)
        assert table.name in found.description


@pytest.mark.parametrize("lost", ["graph", "graph/FLUSHED", "views.sqlite"])
def test_a_complete_log_rebuilds_a_part_and_says_so(copy_of, caplog, lost):
    whole, folder = served(copy_of("young")), copy_of("young")
    (folder / lost).rename(folder.with_name("away"))
    with pytest.raises(SibError, match="Nothing is lost"):
        verify(folder)
    assert served(folder) == whole
    assert "is missing: rebuilding it from the log" in caplog.text
    assert verify(folder).endswith("is whole.")


def alter_sample(file):
    data, value = file.read_bytes(), np.float64(MARK).tobytes()
    assert value in data
    with file.open("r+b") as opened:
        opened.seek(data.index(value))
        opened.write(np.float64(MARK + 16).tobytes())


@pytest.mark.parametrize("name", ["log.sqlite", "views.sqlite"])
def test_an_altered_sample_is_refused_and_the_file_can_be_put_back(folders, copy_of, name):
    whole, folder = served(copy_of("stopped")), copy_of("stopped")
    alter_sample(folder / name)
    for command in (("check", folder), ("serve", "--data", folder, "--port", 0)):
        done = run_sib(*command, check=False)
        assert done.returncode == 1
        assert f"{name} does not match its checksums" in done.stderr
    shutil.copy(folders / "stopped" / name, folder)
    assert served(folder) == whole


def test_a_backup_is_refused_over_an_altered_block(copy_of, tmp_path):
    folder = copy_of("stopped")
    with Server(tmp_path, "--kp", "none") as server:
        with pytest.raises(SibError, match="a broker is using"):
            verify(folder)
        alter_sample(folder / "views.sqlite")
        done = server.run("backup", tmp_path / "backup.zip", check=False)
    assert "views.sqlite does not match its checksums" in done.stderr
    assert not list(tmp_path.glob("backup*"))


def test_a_backup_is_checked_by_its_contents(folders, tmp_path):
    assert verify(folders / "backup.zip").endswith("is whole.")
    with zipfile.ZipFile(folders / "backup.zip") as backup:
        backup.extractall(tmp_path / "data")
    alter_sample(tmp_path / "data/views.sqlite")
    with pytest.raises(SibError, match=r"views\.sqlite does not match"):
        verify(Path(shutil.make_archive(tmp_path / "bad", "zip", tmp_path / "data")))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bad.zip", "data"]


async def test_a_large_file_is_verified_after_the_start(copy_of, monkeypatch):
    monkeypatch.setitem(opening._READ_AT_START, ".sqlite", 0)
    folder = copy_of("killed")
    alter_sample(folder / "views.sqlite")
    async with Broker.open(folder) as broker:
        with pytest.raises(ExceptionGroup) as stopped:
            await broker.maintenance.run(Retention())
    assert stopped.group_contains(SibError, match="does not match its checksums")
    with pytest.raises(SibError, match="Nothing was changed"):
        await open_log(DataFolder(folder), None)


def test_a_lost_audit_trail_can_be_begun_anew(copy_of):
    whole, folder = served(copy_of("stopped")), copy_of("stopped")
    (folder / "audit.sqlite").unlink()
    with pytest.raises(SibError, match="--new-audit-trail"):
        served(folder)
    verify(folder, new_audit_trail=True)
    assert served(folder) == (*whole[:-1], [])


@pytest.mark.parametrize("done", range(len(migration.STEPS) + 1))
def test_a_migration_that_is_cut_off_is_finished_by_the_next_start(copy_of, monkeypatch, done):
    def crash(folder):
        raise InterruptedError

    whole, folder = served(copy_of("format-1")), copy_of("format-1")
    with monkeypatch.context() as patch:
        patch.setattr(migration, "STEPS", [*migration.STEPS[:done], (FORMAT_VERSION, crash)])
        with pytest.raises(InterruptedError):
            served(folder)
    assert (folder / "FORMAT").read_text() == f"{FORMAT_VERSION}\n"
    assert served(folder) == whole
    assert find_damage(folder) == []
    assert not (folder / "MIGRATING").exists()
