import shutil

from ontology import Patient
from tests.support.crashes import crash
from tests.support.server import eventually, run_sib
from tests.support.ward_crashes import crash_ward


def test_no_acknowledged_write_is_lost_or_half_applied(serve):
    assert crash(serve("--kp", "none"), rounds=4) >= 24


def test_a_clean_stop_then_a_trimmed_log_and_a_missing_view(serve):
    server = serve("--kp", "none", env={"SIB_RETENTION_LOG_HOURS": "0"})
    server.sib.publish(patient := Patient(id="p"))
    assert server.stop() == 0
    server.start()
    with server.http() as http:
        eventually(lambda: "sibilla_log_entries 0.0" in http.get("/metrics").text)
    server.kill()
    server.start()
    assert server.sib.get(Patient, patient.iri) == patient
    server.stop()
    shutil.rmtree(server.data / "graph")
    done = run_sib("serve", "--data", server.data, "--port", 0, check=False)
    assert "graph/FLUSHED is missing. Nothing was changed" in done.stderr


async def test_a_killed_ward_loses_no_sample_and_raises_each_alarm_once(serve):
    samples, alarms = await crash_ward(serve("--kp", "vitals"), kills=2)
    assert samples > alarms > 0
