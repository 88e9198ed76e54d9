from datetime import UTC, datetime

import numpy as np
import pytest

import sib
from kps.care.activity.analysis import activity
from ontology import SIB, Origin, Patient, Station, Stream
from ontology.activity import ActivityBout, DailyActivity, DailyBouts
from tests.support.server import Server, eventually
from tests.support.shacl import assert_conforms
from tests.support.worn import chunk, streams, worn, write_csv

MORNING = datetime(2024, 3, 1, 9, tzinfo=UTC)
SCRIPT = [("lie", 70), ("stand", 20), ("walk", 40), ("run", 20), ("stand", 30), ("lie", 60)]
QUICK = [
    each
    for name in ("activity", "movement")
    for setting in ("refresh_s=0.01", "silence_s=1")
    for each in ("--kp", name, "--parameter", f"{name}.{setting}")
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("movement"), *QUICK) as server:
        server.settle("activity", "movement")
        yield server
        assert_conforms(server)


def bouts(server, subject, start=MORNING):
    return [
        ((b.start - start).total_seconds(), (b.end - start).total_seconds(), b.activity)
        for b in server.sib.records(ActivityBout, subject=subject, provisional=None)
    ]


def monitored(server, subject):
    return sum(day.monitored_s for day in server.sib.records(DailyActivity, subject=subject))


@pytest.mark.parametrize("order", [range(6), [0, 1, 3, 4, 5, 2]], ids=["in order", "late"])
def test_live_gives_what_the_file_gives(server, subject, tmp_path, order):
    (times, force, _), stream = worn(SCRIPT), streams(subject)[0]
    offline = activity(sib.read(write_csv(tmp_path / "a.csv", times, force))).values
    server.sib.publish(Patient(id=subject), stream)
    for part in (slice(n * 2000, (n + 1) * 2000) for n in order):
        server.sib.publish(chunk(stream, MORNING, times[part], force[part]))
        server.settle("movement")
    eventually(lambda: bouts(server, subject) == [tuple(b.values()) for b in offline["bouts"]])
    (day,) = server.sib.records(DailyBouts, subject=subject)
    assert (day.lying_s, day.running_s) == tuple(
        offline["totals"][0][k] for k in ("lying_s", "running_s")
    )
    eventually(lambda: monitored(server, subject) == 240)


def test_up_is_remembered_over_midnight_and_withdrawal_undoes_all(server, subject):
    (times, force, _), stream = worn([("walk", 30), ("lie", 90)]), streams(subject)[0]
    samples = chunk(stream, MORNING.replace(hour=22, minute=59), times, force)
    server.sib.publish(
        Patient(id=subject, time_zone="Europe/Rome"), stream, samples, origin=Origin.IMPORT
    )

    def days():
        return [(d.day.day, d.lying_s) for d in server.sib.records(DailyBouts, subject=subject)]

    eventually(lambda: days() == [(1, 28), (2, 60)])
    server.sib.withdraw(stream.iri)
    eventually(lambda: days() == bouts(server, subject) == [] and not monitored(server, subject))


def test_a_device_that_reports_its_own_level_counts_once_and_not_while_off(server, subject):
    (times, force, _), stream = worn([("walk", 60)]), streams(subject)[0]
    level, on = (
        Stream(subject=subject, observed_property=p) for p in (SIB.ActivityLevel, SIB.Worn)
    )
    server.sib.publish(
        *(stream, level, on, chunk(stream, MORNING, times, force)),
        sib.Chunk.regular(level.iri, MORNING, 1, [0.01] * 40),
        sib.Chunk.regular(on.iri, MORNING, 1, [1] * 40 + [0] * 20),
        origin=Origin.IMPORT,
    )
    eventually(lambda: bouts(server, subject) == [(0, 40, "walking")])
    assert (
        len(server.sib.records(Stream, subject=subject, observed_property=SIB.ActivityLevel)) == 1
    )
    eventually(lambda: monitored(server, subject) == 40)


def test_a_station_has_no_bouts(server, subject):
    times, force, _ = worn([("walk", 20)])
    for each in (Station(id=subject), Patient(id=f"{subject}-p")):
        stream = streams(each.id)[0]
        server.sib.publish(each, stream, chunk(stream, MORNING, times, force), origin=Origin.IMPORT)
    eventually(lambda: bouts(server, f"{subject}-p"))
    server.settle("movement")
    assert bouts(server, subject) == []


def test_samples_that_are_blanked_take_their_results_with_them(server, subject):
    (times, force, _), stream = worn([("walk", 60)]), streams(subject)[0]
    server.sib.publish(Patient(id=subject), stream, chunk(stream, MORNING, times, force))
    eventually(lambda: monitored(server, subject) == 60)
    for kept_s in (55, 20):
        gone = slice(kept_s * 50, None)
        server.sib.publish(chunk(stream, MORNING, times[gone], force[gone] * np.nan))
        eventually(lambda s=kept_s: bouts(server, subject) == [(0, s, "walking")])
        eventually(lambda s=kept_s: monitored(server, subject) == s)
