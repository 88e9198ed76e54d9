from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from adapters.devices.readings import Reading, Sampler, resolve_time
from ontology import SIB

NOW = datetime(2026, 1, 10, 11, tzinfo=UTC)
ROME = ZoneInfo("Europe/Rome")


@pytest.mark.parametrize(
    ("stamp", "clock", "flags", "time", "flagged"),
    [
        (None, None, "", "2026-01-10 11:00", ""),
        ("2026-01-10 11:59", None, "", "2026-01-10 10:59", ""),
        ("2026-01-08 08:00", None, "", "2026-01-08 07:00", "stored"),
        ("2026-01-08 08:00", "2026-01-10 12:00:20", "", "2026-01-08 07:00", "stored"),
        ("2026-01-10 10:00", "2026-01-10 13:00", "", "2026-01-10 08:00", "clock-corrected stored"),
        ("2000-01-02 00:00", "2000-01-03 00:00", "", "2026-01-09 11:00", "clock-corrected stored"),
        ("2026-01-08 08:00", "2000-01-01 00:05", "", "2026-01-08 07:00", "stored"),  # new battery
        ("2000-01-01 00:03", None, "", "2026-01-10 11:00", "clock-unset"),
        ("2031-01-01 00:03", None, "", "2026-01-10 11:00", "clock-unset"),
        ("2000-01-01 00:03", "2026-01-10 12:00", "", "1970-01-01 11:00", "clock-unset stored"),
        (None, None, "stored", "1970-01-01 11:00", "clock-unset stored"),
    ],
)
def test_when_a_reading_was_taken(stamp, clock, flags, time, flagged):
    stamp, clock = (each and datetime.fromisoformat(each) for each in (stamp, clock))
    reading, taken = resolve_time(Reading({}, stamp, tuple(flags.split())), NOW, ROME, clock)
    assert (f"{taken:%Y-%m-%d %H:%M}", " ".join(reading.flags)) == (time, flagged)


@pytest.mark.parametrize("hour", [0, 1])
def test_the_hour_that_occurs_twice(hour):
    now = datetime(2025, 10, 26, hour, 30, tzinfo=UTC)
    assert (
        resolve_time(Reading({}, datetime.fromisoformat("2025-10-26 02:30")), now, ROME)[1] == now
    )


def test_equal_weights_from_a_stopped_clock_are_not_taken_for_one():
    stopped = Reading({SIB.BodyWeight: 70}, datetime.fromisoformat("2000-01-01"))
    assert stopped.fingerprint(SIB.scale) is None


def test_beats_follow_their_intervals_until_packets_are_lost():
    sampler, beats = Sampler(), []
    for second, intervals in [(0, (500, 400)), (1.3, (600, 450)), (1.3, (500,)), (20, (800,))]:
        reading = Reading({}, intervals_ms=intervals)
        beats += [*sampler.signals(reading, NOW + timedelta(seconds=second))[0].times]
    since = (np.array(beats) - np.datetime64("2026-01-10T11")) / np.timedelta64(1, "ms")
    assert since.tolist() == [-400, 0, 600, 1050, 1550, 20_000]
