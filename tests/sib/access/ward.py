"""What the routes of routes.txt work on: enough of a patient and a station for each to write."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from kps.rivers.common.readings import working_stream
from ontology import SIB, Alarm, Patient, Severity, Station, Stream
from ontology.frp import FrpAssessment, FrpEvent, Muscle
from ontology.rivers import Gauging, RatingCurve
from sib import Chunk

NOW = datetime.now(UTC)
THEN = datetime(2020, 1, 1, tzinfo=UTC)


def stream_of(subject):
    return Stream(subject=subject, observed_property=SIB.HeartRate)


def alarm_of(subject, message=""):
    return Alarm(subject=subject, kind="test", severity=Severity.MINOR, message=message, start=NOW)


def gauging_of(subject):
    return Gauging(subject=f"{subject}-river", measured=THEN, stage=1.0, discharge=3.0)


def curve_of(subject):
    segment = {"from_stage": 0.0, "offset": 0.0, "coefficient": 3.0, "exponent": 1.5}
    return RatingCurve(
        subject=f"{subject}-river",
        valid_from=THEN,
        segments=[segment],
        lowest_m=0.0,
        highest_m=2.0,
        method="entered",
    )


def patient(subject, name):
    stream = stream_of(subject)
    return [
        Patient(id=subject, name=name, family_name=name, time_zone="UTC"),
        *(stream, Chunk(stream.iri, [NOW], [70.0]), alarm_of(subject, name)),
        *_back_test(subject, name),
    ]


def station(subject, name):
    river = f"{subject}-river"
    stage = Stream(subject=river, observed_property=SIB.Stage)
    times = [THEN + timedelta(minutes=15 * number) for number in range(3)]
    return [
        Station(id=river, name=name, time_zone="UTC"),
        *(stage, Chunk(stage.iri, times, [1.0, 1.01, 1.02])),
        replace(working_stream(river), parameters={"spike_m": 0.5, "flat_s": 86400}),
        *(gauging_of(subject), curve_of(subject)),
    ]


def _back_test(subject, name):
    period = {"subject": subject, "start": THEN, "end": THEN + timedelta(minutes=1)}
    test = FrpAssessment(
        **period, cycles=1, events=1, events_present=1, mean_ratio=0.1, conclusion=name
    )
    event = FrpEvent(
        **period,
        assessment=test.iri,
        muscle=Muscle.LEFT_LONGISSIMUS,
        cycle=1,
        ratio=0.1,
        present=True,
        borderline=False,
    )
    uploaded = Stream(subject=subject, observed_property=SIB.Emg, name="LSX")
    return test, event, replace(uploaded, iri=f"{uploaded.iri}:{THEN:%Y%m%dT%H%M%SZ}")
