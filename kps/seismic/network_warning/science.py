"""Locates the source that best fits several stations' onsets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kps.common.timing import SECOND
from kps.seismic.common.traces import Floats
from kps.seismic.onsite_warning.science.p_wave import magnitude_from_pd
from ontology import Point

DEPTH_KM = 10.0
_CRUST_KM_S, _MANTLE_KM_S, _MANTLE_DELAY_S = 6.2, 8.0, 6.0
_P_OVER_S = 1.75
_KM_A_DEGREE = 111.195
_REACH_KM = 400
_ONE_SITE_KM = 0.3
"""Sensors closer than this share local noise, such as a lorry, and count as one site."""
_GRACE_S = 2.0
_CODA_S = 20
_BEARINGS = np.exp(2j * np.pi * np.arange(72) / 72)
_COARSE = np.append(0, np.geomspace(1.5, 300, 56)[:, None] * _BEARINGS)
_FINE = (np.linspace(-1, 1, 15)[:, None] + 1j * np.linspace(-1, 1, 15)).ravel()


@dataclass(frozen=True)
class Arrival:
    id: str
    station: str
    time: int
    window_s: float = 0
    pd: float | None = None
    in_counts: bool = False

    @property
    def known(self) -> int:
        """The time of the last sample that the measurement used."""
        return self.time + round(self.window_s * SECOND)


@dataclass(frozen=True)
class Source:
    origin: int
    epicentre: Point
    arrivals: list[Arrival]
    """The arrivals that fit, one for each station, the earliest first."""
    sites: int
    """The number of distinct sites among their stations."""
    silent: list[tuple[str, int]]
    """The stations that it should have reached by then and that picked nothing, with that time."""

    def convinces(self, least_stations: int) -> bool:
        return self.sites >= least_stations and self.sites > len(self.silent)


def locate(anchor: Arrival, arrivals: Sequence[Arrival], stations: Mapping[str, Point]) -> Source:
    """Return the source that fits `anchor` and most other arrivals, with fewest stations silent.

    The search is on a plane around the anchor's station, in km east and north as complex numbers.
    """
    centre = stations[anchor.station]
    places = {name: _projected(point, centre) for name, point in stations.items()}
    places = {name: place for name, place in places.items() if abs(place) <= _REACH_KM}
    others = [
        each for each in arrivals if each.station in places and each.station != anchor.station
    ]
    used = [anchor, *sorted(others, key=lambda each: each.station)]
    picked = np.array([places[each.station] for each in used])
    seconds = np.array([(each.time - anchor.time) / SECOND for each in used])
    firsts = [at for at, e in enumerate(used) if at == 0 or e.station != used[at - 1].station]
    quiet = sorted(set(places) - {each.station for each in used}, key=lambda n: abs(places[n]))[:60]
    unpicked = np.array([places[name] for name in quiet], dtype=np.complex128)

    def score_nodes(nodes: np.ndarray) -> tuple[Floats, Floats, Floats, Floats]:
        travel = travel_s(np.abs(nodes[:, None] - picked))
        misfit = np.abs(seconds - (travel - travel[:, :1])) / tolerance_s(travel)
        latest = np.where(misfit < 1, travel, 0).max(axis=1, keepdims=True)
        due = travel_s(np.abs(nodes[:, None] - unpicked))
        missed = due + tolerance_s(due) + _GRACE_S < latest
        fits = np.maximum.reduceat(np.where(misfit < 1, 1 - 0.4 * misfit**2, 0), firsts, axis=1)
        nearest = np.where(misfit < 1, travel, np.inf).min(axis=1)
        # Few onsets fit many places equally well; the nearest is the likeliest.
        score = fits.sum(axis=1) - 0.7 * missed.sum(axis=1) - 0.015 * nearest
        return score, misfit, np.where(missed, due, np.nan), travel[:, 0]

    node = _COARSE[score_nodes(_COARSE)[0].argmax()]
    for share in (0.2, 0.04):
        nodes = node + _FINE * share * max(abs(node), 10)
        node = nodes[score_nodes(nodes)[0].argmax()]
    _, (misfit,), (due,), (lead_s,) = score_nodes(np.array([node]))
    origin = anchor.time - round(lead_s * SECOND)
    best = {used[at].station: used[at] for at in np.argsort(-misfit) if misfit[at] < 1}
    apart: list[complex] = []
    for station in sorted(best):
        if all(abs(places[station] - other) > _ONE_SITE_KM for other in apart):
            apart.append(places[station])
    return Source(
        origin=origin,
        epicentre=_unprojected(node, centre),
        arrivals=sorted(best.values(), key=lambda each: each.time),
        sites=len(apart),
        silent=[(n, origin + round(s * SECOND)) for n, s in zip(quiet, due, strict=True) if s == s],
    )


def travel_s(km: Floats) -> Floats:
    """Return the travel time of the first P wave: through the crust, or along the mantle's top."""
    return np.minimum(np.hypot(km, DEPTH_KM) / _CRUST_KM_S, km / _MANTLE_KM_S + _MANTLE_DELAY_S)


def tolerance_s(travel: Floats) -> Floats:
    return 0.8 + 0.05 * travel


def phase(time: int, station: Point, origin: int, epicentre: Point) -> str | None:
    """Return `P` for a source's first wave, `later` for its other waves, and else None."""
    travel = travel_s(np.array(station.distance_m(epicentre) / 1000))
    late_s = (time - origin) / SECOND - travel
    # A first location is rough, so this is generous.
    if abs(late_s) < 2 * tolerance_s(travel):
        return "P"
    return "later" if 0 < late_s < (_P_OVER_S - 1) * travel + _CODA_S else None


def magnitude(
    arrivals: Sequence[Arrival], stations: Mapping[str, Point], epicentre: Point
) -> float | None:
    """Return the median over the stations, except those with a much shorter P window."""
    measured = [(each, each.pd) for each in arrivals if each.pd and each.station in stations]
    longest = max((each.window_s for each, _ in measured), default=0)
    sizes = [
        magnitude_from_pd(
            pd, np.hypot(stations[each.station].distance_m(epicentre) / 1e3, DEPTH_KM)
        )
        for each, pd in measured
        if each.window_s >= longest - 1
    ]
    return round(float(np.median(sizes)), 1) if sizes else None


def _projected(point: Point, centre: Point) -> complex:
    east = (point.longitude - centre.longitude + 180) % 360 - 180
    shrunk = np.cos(np.radians((point.latitude + centre.latitude) / 2))
    return complex(east * shrunk, point.latitude - centre.latitude) * _KM_A_DEGREE


def _unprojected(place: complex, centre: Point) -> Point:
    latitude = float(np.clip(centre.latitude + place.imag / _KM_A_DEGREE, -89.9, 89.9))
    east = place.real / _KM_A_DEGREE / np.cos(np.radians((latitude + centre.latitude) / 2))
    longitude = float(centre.longitude + east + 180) % 360 - 180
    return Point(latitude=round(latitude, 3), longitude=round(longitude, 3))
