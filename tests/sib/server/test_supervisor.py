import os
from datetime import UTC, datetime, timedelta

import psutil
import pytest

from ontology import SIB, Observation
from sib.runtime.status_board import StatusBoard
from sib.server.supervision import freeze_detection, supervisor
from tests.support.server import eventually

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
PLUGIN = """
import os
from ontology import SIB, Observation
from sib import Processor

def echoing(name, property):
    processor = Processor(name)

    @processor.on_records(Observation, observed_property=property)
    async def echo(kp, seen):
        if seen.value == 13:
            os._exit(13)
        said = {"observed_property": SIB.Signal, "value": os.getpid(), "time": seen.time}
        kp.publish(Observation(subject=kp.subject, **said))

    return processor

fragile, sound = echoing("fragile", SIB.BodyWeight), echoing("sound", SIB.HeartRate)
"""


@pytest.fixture
def server(serve, tmp_path):
    (tmp_path / "echoes.py").write_text(PLUGIN)
    (installed := tmp_path / "echoes-1.0.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: echoes\nVersion: 1.0\n")
    entries = "[sibilla.processors]\nfragile = echoes:fragile\nsound = echoes:sound\n"
    (installed / "entry_points.txt").write_text(entries)
    server = serve("--kp", "fragile", "--kp", "sound", env={"PYTHONPATH": str(tmp_path)})
    server.settle("fragile", "sound")
    return server


def publish(server, subject, observed, value, minute=0):
    said = {"observed_property": observed, "value": value, "time": NOON + timedelta(minutes=minute)}
    server.sib.publish(Observation(subject=subject, **said))


def handled_by(server, subject):
    """The id of the process that has answered."""
    echoed = {"subject": subject, "observed_property": SIB.Signal}
    return eventually(lambda: server.sib.records(Observation, **echoed), 120)[0].value


def test_a_crashing_handler_is_isolated_and_its_event_set_aside(server):
    assert len(server.workers()) == 1
    publish(server, "a", SIB.BodyWeight, 13)
    publish(server, "a", SIB.BodyWeight, 70, minute=1)
    eventually(lambda: "fragile may be the cause" in server.log.read_text())
    publish(server, "b", SIB.HeartRate, 60)
    shared, isolated = handled_by(server, "b"), handled_by(server, "a")
    (failure,) = server.processors()["fragile"]["failures"]
    assert "crashed or froze 3 times" in failure["error"]
    assert shared != isolated
    assert {child.pid for child in server.workers()} == {shared, isolated}


@pytest.mark.skipif(os.name != "posix", reason="it needs SIGSTOP")
def test_a_frozen_worker_is_logged_and_replaced(server):
    (frozen,) = server.workers()
    frozen.suspend()
    publish(server, "a", SIB.HeartRate, 60)
    assert handled_by(server, "a") != frozen.pid
    assert "a worker is frozen" in server.log.read_text()
    assert not psutil.pid_exists(frozen.pid)


@pytest.mark.parametrize(("patient", "limit_s"), [(False, 60), (True, 600)])
def test_only_the_processor_that_is_blocked_counts_as_frozen(tmp_path, caplog, patient, limit_s):
    names = ["blocked", "sound", "starting"]
    board = StatusBoard.create(tmp_path / "board", names)
    detector, found = freeze_detection.FreezeDetector(board), []
    board.beat("blocked")
    for _ in range(limit_s + 1):
        board.beat()
        board.beat("sound")
        found.append(detector.check(names, patient=patient))
    assert found == [[]] * limit_s + [["blocked"]]
    assert caplog.messages == ["blocked has been blocked for 20 s, and its events wait"]


async def test_a_suspect_that_does_not_fail_alone_goes_back_to_sharing(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "_SUSPECT_S", 1)
    told = {"url": "", "all_processors": ["absent"], "parameters": {}}
    keeper = supervisor.Supervisor(["absent"], told, tmp_path)
    keeper._sharing.clear()
    before = psutil.Process().children()
    await keeper._isolate("absent")
    assert (keeper._sharing, psutil.Process().children()) == ({"absent"}, before)
