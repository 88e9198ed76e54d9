"""Makes the sample folder of the present format, once: `python -m tests.release.formats`.

Its data are simulated. The broker is killed, so that some of them are only in the log. Beside the
broker's folder it has a gateway's spool, and a token that opens only this sample.
"""

import asyncio
import shutil
import tempfile
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from ontology import SIB, Alarm, Observation, Origin, Patient, Point, Stream
from sib import Chunk, Processor, Spool
from sib.core.storage.folder import FORMAT_VERSION
from tests.support.credentials import new_login, new_token
from tests.support.running import at_least, running
from tests.support.server import Server, eventually

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
PATIENT = Patient(
    id="p 1", name="Simulated Ø", time_zone="Europe/Rome", position=Point(latitude=1, longitude=2)
)
PULSE = Stream(subject=PATIENT.id, observed_property=SIB.HeartRate, rate_hz=1)
LEVEL = Stream(subject=PATIENT.id, observed_property=SIB.ActivityLevel, rate_hz=1)
MOTION = Stream(subject=PATIENT.id, observed_property=SIB.Acceleration, channels=["x", "y", "z"])
SAMPLES = {
    PULSE.iri: 60.0 + np.arange(150) % 7,
    LEVEL.iri: np.repeat([0.0, 0.2], 100),
    MOTION.iri: np.arange(12).reshape(4, 3) / 8,
}

PROCESSORS = ("--kp", "activity", "--kp", "vitals")

totals = Processor("totals")


@totals.on_records(Observation, observed_property=SIB.BodyWeight)
async def add(kp, seen):
    kp.state["seen"] = np.append(kp.state.get("seen", []), seen.value)
    total = float(kp.state["seen"].sum())
    kp.publish(
        Observation(subject=kp.subject, observed_property=SIB.Signal, value=total, time=seen.time)
    )


def weight(day):
    time = NOON + timedelta(days=day)
    return Observation(
        subject=PATIENT.id, observed_property=SIB.BodyWeight, value=70 + day, time=time
    )


def at_rest(start, pulse):
    """Two minutes of a second patient."""
    for observed, value in ((SIB.HeartRate, pulse), (SIB.ActivityLevel, 0.01)):
        yield (stream := Stream(subject="p2", observed_property=observed, rate_hz=1))
        yield Chunk.regular(stream.iri, start, 1, np.full(120, value))


def leave_an_alarm_open(server):
    server.settle("vitals")
    start = server.sib.now().replace(microsecond=0) - timedelta(minutes=2)
    server.sib.publish(Patient(id="p2"), *at_rest(start, 125))
    (alarm,) = eventually(lambda: server.sib.records(Alarm, subject="p2"))
    with server.http() as http:
        http.post("/api/alarms/acknowledge", json={"alarm": alarm.iri}).raise_for_status()


async def leave_a_write_waiting(server, folder):
    async with server.client() as sib, Spool(folder, sib, deliver=False) as spool:
        await spool.publish(weight(3), Chunk(LEVEL.iri, [NOON + timedelta(days=3)], [0.5]))


async def fill(server):
    async with running(totals, server) as sib:
        batch = sib.batch(origin=Origin.IMPORT, id="first")
        batch.publish(PATIENT, PULSE, LEVEL, MOTION, weight(0))
        batch.publish(*(Chunk.regular(iri, NOON, 1, values) for iri, values in SAMPLES.items()))
        batch.attach(PATIENT.id, "note.txt", b"kept")
        batch.update("INSERT DATA { GRAPH <urn:app> { [] rdfs:label 'ciao'@it } }")
        await batch.commit()
        await at_least(1, sib, Observation, observed_property=SIB.Signal)
    eventually(lambda: server.sib.query("SELECT * { ?day sib:activityIndex ?index }"))
    new_login(server, "clinician", PATIENT.id, name="ward")
    server.sib.publish(weight(1))


def make(folder):
    (kept := folder / "kept").mkdir()
    with Server(folder, *PROCESSORS) as server:
        asyncio.run(fill(server))
        leave_an_alarm_open(server)
        asyncio.run(leave_a_write_waiting(server, kept / "spool"))
        (kept / "token").write_text(new_token(server, "clinician", PATIENT.id, name="app"))
        server.stop()
        shutil.copytree(server.data, kept / "data")
        server.start()
        server.sib.publish(weight(2))
        server.kill()
    for path in server.data.glob("log.sqlite*"):
        shutil.copy(path, kept / "data")
    sample = Path(__file__).with_name(f"format-{FORMAT_VERSION}.zip")
    with zipfile.ZipFile(sample, "x", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(kept.rglob("*")):
            if not path.name.startswith(("LOG", "OPTIONS", "admin-token", "log.sqlite-shm")):
                archive.write(path, path.relative_to(kept))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        make(Path(temporary))
