"""Every release must open, whole, the folder of each format that was ever released."""

import zipfile
from datetime import timedelta
from pathlib import Path

import httpx
import numpy as np
import pytest

from ontology import SIB, Acknowledgement, Alarm, Observation, Patient, Summary
from ontology.activity import DailyActivity
from sib import Spool
from sib.core.storage.folder import FORMAT_VERSION
from tests.release.formats import LEVEL, PATIENT, PROCESSORS, SAMPLES, at_rest, totals, weight
from tests.support.credentials import PASSWORD
from tests.support.running import at_least, running
from tests.support.server import Server, eventually


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def sample(tmp_path, request):
    with zipfile.ZipFile(Path(__file__).with_name(f"format-{request.param}.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


async def test_a_released_format_opens_whole(sample):
    with Server(sample, "--kp", "none") as server:
        sib = server.sib
        assert sib.get(Patient, PATIENT.iri) == PATIENT
        assert sib.records(Observation, observed_property=SIB.BodyWeight) == [
            *map(weight, range(3))
        ]
        for stream, values in SAMPLES.items():
            np.testing.assert_array_equal(sib.signal(stream).values, values)
        assert [each.count for each in sib.records(Summary, subject=PATIENT.id)] == [60, 60, 30]
        (day,) = sib.records(DailyActivity, subject=PATIENT.id)
        assert (day.active_s, day.monitored_s, day.provisional) == (69, 169, True)
        assert len(sib.timeline([Observation], [SIB.BodyWeight]).records) == 3
        assert sib.attachment(PATIENT.id, "note.txt") == b"kept"
        assert sib.query("SELECT ?text { GRAPH <urn:app> { ?s ?p ?text } }") == [{"text": "ciao"}]
        login = {"name": "ward", "password": PASSWORD}
        assert httpx.post(f"{server.url}/login", data=login, trust_env=False).status_code == 303
        async with server.client((sample / "token").read_text()) as app:
            assert await app.records(Patient) == [PATIENT]
        with server.http() as http:
            assert "urn:app" in http.get("/api/audit").text
        async with running(totals, server) as client:
            found = await at_least(3, client, Observation, observed_property=SIB.Signal)
        assert [each.value for each in found] == [70, 141, 213]


async def test_the_processors_and_a_spool_go_on_where_they_stopped(sample):
    with Server(sample, *PROCESSORS) as server:
        sib = server.sib
        (taken,) = sib.records(Acknowledgement)
        alarm = sib.get(Alarm, taken.alarm)
        assert taken.covers(alarm)
        calm = alarm.start + timedelta(minutes=2)
        sib.publish(*at_rest(calm, 70))
        assert eventually(lambda: sib.get(Alarm, alarm.iri).end) == calm
        async with server.client() as client, Spool(sample / "spool", client) as spool:
            await spool.drain()
        assert sib.get(Observation, weight(3).iri) == weight(3)
        assert sib.signal(LEVEL.iri).values[-1] == 0.5
        server.settle("activity", "vitals")
