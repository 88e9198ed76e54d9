"""A simulated river with two gauges. One, near patient B, is about to flood; its bed has moved."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from adapters.simulators.demo.patients import ZONE
from ontology import SIB, Device, Origin, Point, Record, Station, Stream
from ontology.rivers import CrossSection, CurveStatus, Gauging, RatingCurve, RiverGauge, StageSensor
from sib import Chunk, Client

Floats = NDArray[np.float64]

_HOUR, _DAY = 3600.0, 86_400.0
_HISTORY_DAYS, _SCOURED_DAYS_AGO = 120, 41
_LOGGED_EVERY_S, _LIVE_EVERY_S = 1800, 10
_FLOODS_EVERY_S, _TO_PEAK_S = 7 * _DAY, 5 * _HOUR
_WARNING_AFTER_S = 20
_PAST_FLOODS = {104: 1.1, 88: 2.3, 69: 0.7, 55: 1.5, _SCOURED_DAYS_AGO: 3.1, 24: 0.8, 5: 0.6}
"""Days ago, and metres of rise."""
_GAUGED_DAYS_AGO = (117, 110, 103.8, 103.3, 97, 87.8, 87.4, 86.9, 80, 68.7, 62, 54.8, 54.2, 46)
_GAUGED_DAYS_AGO_SINCE = (36, 23.7, 15, 4.6)
_SENSOR_HEIGHT_M = 7.5
_CHANNEL = {"from_stage": 0.1, "coefficient": 14.0, "offset": 0.1, "exponent": 1.7}
_BANKS = {"from_stage": 2.1, "coefficient": 45.4861, "offset": 1.1, "exponent": 1.5}
_BED = {0: 5.0, 4: 2.3, 14: 2.1, 17: 0.3, 24: 0.0, 30: 0.4, 32: 2.1, 40: 2.4, 44: 5.0}


def _wave(since_start: Floats) -> Floats:
    """Return a gamma hydrograph that peaks at 1, with a slow recession."""
    t = np.maximum(since_start, 0) / _TO_PEAK_S
    return np.asarray(0.75 * (t * np.exp(1 - t)) ** 3 + 0.25 * np.minimum(t, 1) * np.exp(-t / 9))


def _discharge(stage: float) -> float:
    law = _BANKS if stage >= _BANKS["from_stage"] else _CHANNEL
    return float(law["coefficient"] * (stage - law["offset"]) ** law["exponent"])


@dataclass(frozen=True)
class _Gauge:
    id: str
    name: str
    position: Point
    size: float
    scour_m: float
    began: datetime

    def stage(self, seconds: Floats) -> Floats:
        """Return the stage at `seconds` after the demo's start, when a flood is half risen."""
        rises = sum(m * _wave(seconds + days * _DAY) for days, m in _PAST_FLOODS.items())
        flooding = seconds + 2.7 * _HOUR
        rises += 3.2 * _wave(np.where(flooding > 0, flooding % _FLOODS_EVERY_S, 0))
        base = 0.55 + 0.01 * np.sin(2 * np.pi * seconds / _DAY)
        return np.asarray(base + self.size * rises - self._scoured(seconds))

    def _scoured(self, seconds: Floats) -> Floats:
        return self.scour_m * np.clip((seconds + _SCOURED_DAYS_AGO * _DAY) / _TO_PEAK_S, 0, 1)

    @property
    def _radar(self) -> Device:
        return Device(id=f"radar-{self.id}", kind="river-radar", model="Simulated radar")

    @property
    def stream(self) -> Stream:
        return Stream(subject=self.id, observed_property=SIB.SensorDistance, device=self._radar.iri)

    def distances(self, seconds: Floats) -> Chunk:
        times = np.datetime64(self.began.replace(tzinfo=None)) + seconds.astype("timedelta64[s]")
        return Chunk(self.stream.iri, times, (_SENSOR_HEIGHT_M - self.stage(seconds)).round(3))

    def enrolment(self, warning_m: float) -> list[Record | Chunk]:
        since = self.began - timedelta(days=_HISTORY_DAYS)
        history = self.distances(np.arange(-_HISTORY_DAYS * _DAY, 0, _LOGGED_EVERY_S))
        history.values[-130] -= 1.4  # a bird under the radar
        return [
            Station(id=self.id, name=self.name, position=self.position, time_zone=ZONE),
            self._radar,
            RiverGauge(
                subject=self.id,
                river="Simulated river",
                low_flow_m=0.4,
                flood_m=1.8,
                attention_m=1.8,
                warning_m=warning_m,
                danger_m=3.8,
            ),
            StageSensor(
                subject=self.id, device=self._radar.iri, start=since, height_m=_SENSOR_HEIGHT_M
            ),
            CrossSection(subject=self.id, points=[list(each) for each in _BED.items()]),
            RatingCurve(
                subject=self.id,
                status=CurveStatus.PUBLISHED,
                valid_from=since,
                segments=[_CHANNEL, _BANKS],
                lowest_m=0.3,
                highest_m=2.9,
                method="equations",
                note="Simulated official curve.",
            ),
            *self._gaugings(),
            self.stream,
            history,
        ]

    def _gaugings(self) -> list[Gauging]:
        seconds = -_DAY * np.array([*_GAUGED_DAYS_AGO, *_GAUGED_DAYS_AGO_SINCE])
        errors = np.random.default_rng(9).normal(1, 0.02, len(seconds))
        columns = (seconds, self.stage(seconds), self._scoured(seconds), errors)
        return [
            Gauging(
                subject=self.id,
                measured=self.began + timedelta(seconds=second),
                stage=round(stage, 3),
                discharge=round(_discharge(stage + scoured) * error, 3),
                uncertainty=0.05,
                instrument="Simulated current meter",
            )
            for second, stage, scoured, error in np.column_stack(columns).tolist()
        ]


async def simulate(client: Client) -> None:
    began = (await client.now()).replace(microsecond=0)
    bridge, ford = Point(latitude=43.707, longitude=13.211), Point(latitude=43.6, longitude=13.06)
    gauges = (
        _Gauge("demo-bridge", "Simulated town bridge", bridge, 1.0, 0.12, began),
        _Gauge("demo-ford", "Simulated upper ford", ford, 0.15, 0.0, began),
    )
    warning_m = round(float(gauges[0].stage(np.array([_WARNING_AFTER_S]))[0]), 3)
    for gauge in gauges:
        await client.publish(*gauge.enrolment(warning_m), origin=Origin.IMPORT)
    while True:
        seconds = np.array([(await client.now() - began).total_seconds()]).round()
        await client.publish(*(gauge.distances(seconds) for gauge in gauges))
        await client.sleep(_LIVE_EVERY_S)
