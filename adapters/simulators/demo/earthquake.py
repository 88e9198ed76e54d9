"""The demo's seismic network, and an earthquake near its patients: soon, and then every hour."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from adapters.simulators import ground
from adapters.simulators.demo.patients import ZONE
from adapters.simulators.ground import Floats
from ontology import SIB, Iri, Origin, Point, Record, Station, Stream
from ontology.seismic import Accelerogram, QualificationRequest, SeismicChannel
from sib import Chunk, Client

_RATE_HZ = 50
_COUNTS_A_UNIT = 400_000.0
_EPICENTRE, _MAGNITUDE = Point(latitude=43.66, longitude=13.40), 5.9
_FIRST_AFTER_S, _EVERY_S, _LASTS_S = 12, 3600, 60
_BEGINS_EARLIER_S = 40
_HISTORY_S = 5400
_EARLIER_EARTHQUAKES = ((2.4, 35), (3.4, 30), (4.6, 25))
"""Magnitudes and distances in km, on which the low-cost sensor is tried."""


@dataclass(frozen=True)
class _Site:
    number: int
    position: Point
    sensor: str = "Simulated force-balance accelerometer"
    noise: float = 2e-5

    @property
    def id(self) -> str:
        return f"SM.DEMO{self.number}"

    def streams(self, band: str = "HN", rate_hz: float = _RATE_HZ) -> list[Stream]:
        return [
            Stream(
                subject=self.id,
                observed_property=SIB.GroundCounts,
                name=f"{self.id}..{band}{direction}",
                rate_hz=rate_hz,
            )
            for direction in "ZNE"
        ]

    def enrolment(self) -> list[Record]:
        name = f"Simulated seismic station {self.number}"
        station = Station(id=self.id, name=name, position=self.position, time_zone=ZONE)
        streams = self.streams()
        return [station, *_described(streams, self.sensor, SIB.GroundAcceleration, _COUNTS_A_UNIT)]

    def counts(self, motion: Floats, start: datetime, random: np.random.Generator) -> list[Chunk]:
        counts = np.rint((motion + random.normal(0, self.noise, motion.shape)) * _COUNTS_A_UNIT)
        pairs = zip(self.streams(), counts, strict=False)
        return [Chunk.regular(stream.iri, start, _RATE_HZ, row) for stream, row in pairs]


_SITES = (
    _Site(1, Point(latitude=43.57, longitude=13.40)),
    _Site(2, Point(latitude=43.64, longitude=13.25)),
    _Site(3, Point(latitude=43.54, longitude=13.58), "Simulated low-cost MEMS", noise=5e-4),
    _Site(4, Point(latitude=43.44, longitude=13.12)),
    _Site(5, Point(latitude=43.79, longitude=13.03)),
)


async def simulate(client: Client) -> None:
    random = np.random.default_rng(8)
    zero = (await client.now()).replace(microsecond=0) + timedelta(seconds=_FIRST_AFTER_S)
    await client.publish(*(record for site in _SITES for record in site.enrolment()))
    await client.publish(*_history(zero, random), origin=Origin.IMPORT)
    waves = [
        ground.earthquake(
            _MAGNITUDE, site.position.distance_m(_EPICENTRE) / 1000, _RATE_HZ, _LASTS_S, site.number
        )
        for site in _SITES
    ]
    sent_s = -_BEGINS_EARLIER_S
    while True:
        due_s = int(((await client.now()) - zero).total_seconds() // 1)
        if due_s > sent_s:
            places = np.arange(sent_s * _RATE_HZ, due_s * _RATE_HZ)
            within = places % (_EVERY_S * _RATE_HZ)
            shaking = (places >= 0) & (within < _LASTS_S * _RATE_HZ)
            start, sent_s = zero + timedelta(seconds=sent_s), due_s
            chunks = [
                site.counts(wave[:, within * shaking] * shaking, start, random)
                for site, wave in zip(_SITES, waves, strict=True)
            ]
            await client.publish(*(chunk for each in chunks for chunk in each))
        await client.sleep(1)


def _history(zero: datetime, random: np.random.Generator) -> list[Record | Chunk]:
    """Return hours of noise and earlier earthquakes, so that every processor has input at once."""
    reference, low_cost = _SITES[0], _SITES[2]
    earlier = zero - timedelta(minutes=5)
    end = earlier.replace(minute=earlier.minute // 30 * 30, second=0)
    start = end - timedelta(seconds=_HISTORY_S)
    broadband, gain = reference.streams("BH", 10), 1.5e9
    items: list[Record | Chunk] = []
    for days, (magnitude, km) in enumerate(reversed(_EARLIER_EARTHQUAKES)):
        began = start - timedelta(days=len(_EARLIER_EARTHQUAKES) - days)
        motion = np.pad(ground.earthquake(magnitude, km, _RATE_HZ, 30, days), ((0, 0), (500, 0)))
        items += reference.counts(motion, began, random)
        items += [
            Accelerogram(
                subject=reference.id,
                code=stream.name or "",
                start=began,
                end=began + timedelta(seconds=40),
                magnitude=magnitude,
                distance_m=1000 * km,
            )
            for stream in reference.streams()
        ]
    items += _described(broadband, "Simulated seismometer", SIB.GroundVelocity, gain)
    for stream, row in zip(broadband, ground.ambient_velocity(10, _HISTORY_S, 1.2, 1), strict=True):
        items.append(Chunk.regular(stream.iri, start, 10, np.rint(row * gain)))
    items += low_cost.counts(np.zeros((1, _HISTORY_S * _RATE_HZ)), start, random)
    quiet = end - timedelta(minutes=5)
    return [
        *items,
        QualificationRequest(subject=low_cost.id, reference=reference.id, start=quiet, end=end),
    ]


def _described(streams: list[Stream], sensor: str, measures: Iri, gain: float) -> list[Record]:
    channels = [
        SeismicChannel(
            subject=stream.subject or "",
            code=stream.name or "",
            sensor=sensor,
            measures=measures,
            sensitivity=gain,
        )
        for stream in streams
    ]
    return [*channels, *streams]
