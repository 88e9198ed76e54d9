"""A physiotherapist's work, in a real broker."""

from dataclasses import replace

import numpy as np
import pytest

from ontology import SIB, Origin, Patient, Stream
from ontology.biosignals import UnanalysedPeriod
from ontology.frp import (
    BackHistory,
    FrpAssessment,
    FrpEvent,
)
from sib import Chunk, NotFound
from tests.support.clinic import MORNING, TEST, assessed, upload
from tests.support.frp import written
from tests.support.server import eventually


def test_the_clinics_range_revises_the_colours(server, paths, subject, tmp_path):
    loud = written(replace(TEST, relaxation=(0.2, 0.22, 0.15, 0.17)), tmp_path)
    visit = assessed(server, loud, subject)

    def red():
        return len(server.sib.records(FrpEvent, subject=subject, likelihood="red"))

    assert red() == 8
    with server.http() as http:
        assert "from 8 events" in http.get("/frp/range", params={"reference": visit.iri}).text
        http.post("/frp/range", data={"reference": visit.iri})
        eventually(lambda: red() == 0)
        assert server.sib.get(FrpAssessment, visit.iri).revision == 2
        assert http.post("/frp/range").status_code == 303
        eventually(lambda: red() == 8)


def test_bad_answers_are_refused_and_a_mistake_can_be_deleted(server, paths, subject):
    visit = assessed(server, paths, subject)
    place = {"subject": subject, "start": visit.start.isoformat()}
    kept = f"frp/20240301T090000/{paths[0].name}"
    assert server.sib.attachment(subject, kept) == paths[0].read_bytes()
    assert "already has a test" in upload(server, paths, subject=subject).text
    with server.http() as http:
        for form, answers in (
            ("pain", {"usual": "11"}),
            ("backill", {"walking": "3"}),
            ("history", {"sites": "ear"}),
            ("verdicts", {"LSX 1": "maybe"}),
            ("delete", {}),
        ):
            assert http.post(f"/frp/visit/{form}", params=place, data=answers).status_code == 400
        http.post("/frp/visit/history", params=place, data={"group": "control"})
        assert server.sib.records(BackHistory, subject=subject)
        http.post("/frp/visit/delete", params=place, data={"sure": "on"})
        eventually(lambda: not server.sib.records(FrpAssessment, subject=subject))
        assert http.get("/frp/visit", params=place).status_code == 404
    assert [
        server.sib.records(kind, subject=subject) for kind in (FrpEvent, BackHistory, Stream)
    ] == [[]] * 3
    with pytest.raises(NotFound):
        server.sib.attachment(subject, kept)


@pytest.mark.parametrize(
    "fields", [{"subject": ""}, {"start": "soon"}, {"start": "0001-01-01"}, {"offset_s": "nan"}]
)
def test_a_bad_upload_stores_nothing(server, paths, subject, fields):
    assert upload(server, paths, **{"subject": subject, **fields}).status_code == 400
    assert server.sib.records(Patient, id=subject) == []


def test_an_emg_without_its_movement_says_what_to_do(server, subject):
    stream = Stream(subject=subject, observed_property=SIB.Emg, name="LSX")
    chunk = Chunk.regular(stream.iri, MORNING, 2000, np.arange(100.0))
    server.sib.publish(Patient(id=subject), stream, chunk, origin=Origin.IMPORT)
    (problem,) = eventually(lambda: server.sib.records(UnanalysedPeriod, subject=subject))
    assert "upload it with its x-IMU files" in problem.message


def test_a_visit_whose_samples_are_gone_says_so(server, subject):
    visit = FrpAssessment(
        subject=subject,
        start=MORNING,
        end=MORNING,
        cycles=1,
        events=4,
        events_present=4,
        mean_ratio=0.1,
        conclusion="It is present.",
    )
    server.sib.publish(Patient(id=subject), visit, origin=Origin.IMPORT)
    with server.http() as http:
        for path in ("/frp/visit", "/frp/report"):
            shown = http.get(path, params={"subject": subject, "start": MORNING.isoformat()}).text
            assert "It is present." in shown
            assert "no longer kept" in shown
    server.sib.withdraw(visit.iri)
