"""From readings and gaugings to the yearbook, through a real broker."""

import csv
from datetime import date, timedelta

import numpy as np
import pytest

from kps.rivers.common.readings import discharge_stream, working_stream
from kps.rivers.operations.official import short_name
from ontology import SIB, Observation, Stream
from ontology.rivers import CurveStatus, DailyFlow, GaugingCheck, RatingCurve, StageFault
from sib import Chunk
from tests.kps.rivers.scoured import HOURS, PEAK, SCOUR, STAGE, START, enrol
from tests.kps.rivers.truth import ONE
from tests.support.server import eventually


def becomes(sib, stream, expected):
    def same():
        found = sib.signal(stream.iri).values if sib.get(Stream, stream.iri) else np.empty((0, 1))
        return found[:, 0].tolist() == pytest.approx(list(expected), rel=1e-6, nan_ok=True)

    eventually(same)
    return sib.signal(stream.iri).values


def test_a_shift_is_drafted_and_changes_nothing_until_it_is_confirmed(rivers, api, subject):
    sib, flows = rivers.sib, discharge_stream(subject)
    draft = enrol(sib, subject)
    assert draft.valid_from == PEAK + timedelta(minutes=30)
    assert draft.segments[0]["offset"] == pytest.approx(0.05)
    checks = sorted(sib.records(GaugingCheck, subject=subject), key=lambda each: each.gauging)
    assert [each.agrees for each in checks] == [True] * 3 + [False] * 4
    discharge, lower, upper, extrapolated = becomes(sib, flows, ONE.discharge(STAGE)).T
    assert (upper / discharge, discharge / lower) == (pytest.approx(np.exp(0.06)),) * 2
    assert extrapolated.tolist() == (STAGE > 4).tolist()
    last_day = {"subject": subject, "day": date(2024, 4, 2)}
    (before,) = eventually(lambda: sib.records(DailyFlow, **last_day))

    assert short_name(draft) in rivers.run("river", "curves", subject).stdout
    rivers.run("river", "confirm", subject, short_name(draft), "--by", "the office")
    true = becomes(sib, flows, ONE.discharge(STAGE + SCOUR))[:, 0]
    (new,) = sib.records(RatingCurve, subject=subject, status=CurveStatus.IN_USE)
    assert new.confirmed_by == "the office"
    assert new.iri in sib.get(Stream, flows.iri).derived_from
    (after,) = eventually(lambda: sib.records(DailyFlow, **last_day, derived_from=new.iri))
    assert after.revision > before.revision
    eventually(lambda: all(each.agrees for each in sib.records(GaugingCheck, subject=subject)))
    assert sib.records(RatingCurve, subject=subject, status=CurveStatus.DRAFT) == []

    rows = csv.DictReader(rivers.run("river", "yearbook", subject, 2024).stdout.splitlines())
    rows = {row["day"]: row for row in rows}
    short_day = (HOURS >= 143) & (HOURS <= 166)  # the clocks go forward in Rome
    mean = np.trapezoid(true[short_day], HOURS[short_day]) / 23
    assert float(rows["2024-03-31"]["mean (m3/s)"]) == pytest.approx(mean, rel=1e-5)
    assert (rows["2024-03-31"]["coverage"], rows["2024-03-31"]["extrapolated"]) == ("1.0", "no")
    assert float(rows["2024"]["mean (m3/s)"]) == pytest.approx(
        np.trapezoid(true, HOURS) / HOURS[-1], rel=0.005
    )
    assert (rows["2024-03"]["maximum at"], rows["2024"]["extrapolated"]) == (
        "2024-03-29T05:00+01:00",
        "yes",
    )


def test_a_published_curve_never_changes(rivers, api, subject):
    sib = rivers.sib
    draft = enrol(sib, subject)
    (first,) = sib.records(RatingCurve, subject=subject, status=CurveStatus.PUBLISHED)
    api("curves", 409, curve=draft.iri, valid_from=START.isoformat())
    api("curves", 409, curve=first.iri, valid_from="2024-01-01T00:00")
    assert (
        "clocks change"
        in api("curves", 400, curve=draft.iri, valid_from="2024-03-31T02:30")["error_description"]
    )
    second = api("curves", curve=draft.iri)["curve"]
    second = api("curves", curve=second, valid_from="2024-03-28T12:00", publish=True)["curve"]
    assert second == "20240328T110000Z"
    gaugings = [each for each in draft.derived_from if "Gauging" in each]
    api("curves", 409, gaugings=gaugings, valid_from="2024-03-27T00:00")
    with rivers.http() as http:
        assert (
            http.delete(
                "/api/rivers/curves", params={"station": subject, "curve": second}
            ).status_code
            == 409
        )
    assert sib.get(RatingCurve, first.iri) == first
    assert len(sib.records(RatingCurve, subject=subject, status=CurveStatus.PUBLISHED)) == 2


def test_excluding_the_gaugings_takes_the_draft_back(rivers, api, subject):
    draft = enrol(rivers.sib, subject)
    for gauging in (each for each in draft.derived_from if "Gauging" in each):
        api("exclusions", gauging=gauging, excluded=True)
    eventually(
        lambda: not rivers.sib.records(RatingCurve, subject=subject, status=CurveStatus.DRAFT)
    )


def test_distances_are_screened_validated_and_kept(rivers, api, subject):
    sib, working = rivers.sib, working_stream(subject)
    stage = np.array([1, 1.01, 1.02, 2.5, 1.03, 1.04, 1.05, 1.06])
    times = [START + timedelta(minutes=30 * step) for step in range(8)]
    api("sensors", device="radar", height_m=6)
    for time, distance in zip(times, 600 - 100 * stage, strict=True):
        api("readings", device="radar", time=time.isoformat(), distance=distance, unit="cm")
    api("readings", time=times[5].isoformat(), staff=0.94, unit="m")
    eventually(lambda: len(sib.records(StageFault, subject=subject)) == 2)
    faults = [
        (each.fault, each.start, each.size_m) for each in sib.records(StageFault, subject=subject)
    ]
    assert faults == [("spike", times[3], 1.475), ("drift", times[5], 0.1)]

    def sound():
        values = sib.signal(working.iri).values
        return values[np.isfinite(values[:, 0])].T.tolist()

    eventually(lambda: sound()[0] == [1, 1.01, 1.02, 1.03, 1.04, 1.05, 1.06])
    api(
        "validations",
        since="2024-03-25T03:00",
        until="2024-03-25T04:00",
        correction_m=-0.1,
        final_correction_m=0,
    )
    api("validations", since="2024-03-25T00:00", until="2024-03-25T01:10", reject=True)
    eventually(lambda: sound() == [[1.01, 1.02, 0.93, 0.99, 1.05, 1.06], [0, 0, 1, 1, 0, 0]])
    api("sensors", device="radar", height_m=7, since=times[7].isoformat())
    eventually(lambda: sound()[0][-2:] == [1.05, 2.06])
    (raw,) = sib.records(Stream, subject=subject, observed_property=SIB.SensorDistance)
    assert sib.signal(raw.iri).values == pytest.approx(6 - stage)


def test_spot_readings_join_the_record_and_leave_it(rivers, subject):
    sib, stream = rivers.sib, Stream(subject=subject, observed_property=SIB.Stage)
    spot = Observation(
        subject=subject, observed_property=SIB.Stage, time=START + timedelta(minutes=15), value=1.1
    )
    sib.publish(stream, Chunk.regular(stream.iri, START, 1 / 1800, [1, 1.2]), spot)
    becomes(sib, working_stream(subject), [1, 1.1, 1.2])
    sib.withdraw(spot.iri)
    becomes(sib, working_stream(subject), [1, np.nan, 1.2])
    eventually(lambda: sib.records(DailyFlow, subject=subject))
    sib.withdraw(stream.iri)
    eventually(lambda: not sib.records(DailyFlow, subject=subject))


def test_a_stuck_sensor_is_flagged_and_an_id_stays_text_in_the_yearbook(rivers, subject):
    sib, station = rivers.sib, f"=SUM({subject})"
    stream = Stream(subject=station, observed_property=SIB.Stage)
    with rivers.http() as http:
        http.post("/api/rivers/stations", json={"station": station}).raise_for_status()
        sib.publish(stream, Chunk.regular(stream.iri, START, 1 / 3600, [1.5] * 30))
        eventually(lambda: sib.records(DailyFlow, subject=station))
        text = http.get("/api/rivers/yearbook", params={"station": station, "year": 2024}).text
    assert text.splitlines()[1].startswith(f"'{station},2024-03-25,1.500,")
    (fault,) = sib.records(StageFault, subject=station)
    assert (fault.fault, fault.start) == ("flat line", START + timedelta(days=1))


def test_a_real_record_is_drafted_period_by_period(rivers, data, subject):
    folder, sib = data / "hydro/ardeche_meyras_shifts", rivers.sib
    options = ("--subject", subject, "--unit", "m", "--option", "uncertainty=percent")
    rivers.run("import", folder / "Meyras_gaugings_1.csv", *options)
    began = []
    with rivers.http() as http:
        for _ in range(3):
            (draft,) = eventually(
                lambda: sib.records(RatingCurve, subject=subject, status=CurveStatus.DRAFT)
            )
            began.append(draft.valid_from.date().isoformat())
            http.post(
                "/api/rivers/curves", json={"station": subject, "curve": draft.iri}
            ).raise_for_status()
    assert began == ["2001-11-07", "2008-11-27", "2010-11-09"]
