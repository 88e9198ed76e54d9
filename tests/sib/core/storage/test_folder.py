import psutil
import pytest

from sib import Unavailable
from sib.core.broker import Broker
from sib.core.grants import SYSTEM
from sib.core.storage.folder import DataFolder
from sib.core.writes.draft import Write
from sib.core.writes.records import SetState
from tests.support.server import run_sib


def test_a_second_broker_on_the_same_folder_is_told_why_not(broker):
    done = run_sib("serve", "--data", broker.data, "--port", 0, check=False)
    assert done.returncode == 1
    assert "another broker is using" in done.stderr
    assert broker.sib.query("ASK {}") == [{"boolean": True}]


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.doc").touch()
    done = run_sib("serve", "--data", tmp_path, "--port", 0, check=False)
    assert "not a Sibilla data folder" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.doc"]


def test_a_newer_format_is_refused_and_left_unchanged(tmp_path):
    (tmp_path / "FORMAT").write_text("99\n")
    done = run_sib("serve", "--data", tmp_path, "--port", 0, check=False)
    assert "has data format '99'" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["FORMAT"]


async def test_a_full_disk_refuses_writes_until_there_is_room(tmp_path, monkeypatch):
    write = Write([SetState("key", b"value")], SYSTEM)
    async with Broker.open(tmp_path, bare=True) as broker:
        with monkeypatch.context() as full:
            full.setattr(DataFolder, "free_bytes", 1 << 20)
            with pytest.raises(Unavailable, match="make room"):
                await broker.write(write)
            assert broker.stores.state.get("key") is None
        await broker.write(write)
        assert broker.stores.state.get("key") == b"value"


def test_a_write_that_the_file_system_refuses_is_not_made(serve):
    server, note = serve("--bare"), "x" * 3_000_000
    process = psutil.Process(server.process.pid)
    before = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (1_000_000, before[1]))
    with server.http() as http:
        update = {"update": f"INSERT DATA {{ <urn:s> <urn:p> '{note}' }}"}
        assert http.post("/update", data=update).status_code == 503
        assert server.sib.query("SELECT * { ?s ?p ?o }") == []
        process.rlimit(psutil.RLIMIT_FSIZE, before)
        assert http.post("/update", data=update).status_code == 200
