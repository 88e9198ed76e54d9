"""FDSN StationXML: each station's site, and its channels' epochs."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from adapters.seismic import components
from adapters.seismic.components import Site
from adapters.seismic.formats import ascii
from adapters.seismic.obspy_support import obspy_reading
from adapters.seismic.units import known_unit
from ontology import SIB, Iri
from ontology.seismic import SeismicChannel
from sib import BadInput, Reader, ReadOptions, Recording, read_text

_OPEN_ENDED_YEAR = 2199
_MAX_TILT = 15
"""The largest tilt, in degrees, of a channel that counts as vertical."""


@dataclass(frozen=True)
class Inventory:
    sites: dict[str, Site]
    epochs: list[SeismicChannel]
    """Each has its station's code as its subject."""

    def during(self, code: str, start: datetime, end: datetime) -> list[SeismicChannel]:
        return [
            epoch
            for epoch in self.epochs
            if epoch.code == code
            and (epoch.valid_from or start) <= end
            and (epoch.valid_until is None or start < epoch.valid_until)
        ]


def is_stationxml(path: Path) -> bool:
    try:
        return "FDSNStationXML" in ascii.head(path)
    except BadInput:
        return False


def read_inventories(paths: Sequence[Path]) -> Inventory:
    """Merge the StationXML files among `paths` into one inventory."""
    found = [_parsed(path, path.stat().st_mtime_ns) for path in paths if is_stationxml(path)]
    sites = {code: site for each in found for code, site in each.sites.items()}
    return Inventory(sites, [epoch for each in found for epoch in each.epochs])


@lru_cache(maxsize=256)
def _parsed(path: Path, _modified: int) -> Inventory:
    # The text is decoded by now, so the encoding that it declares no longer holds.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", read_text(path, legacy=True))
    sites, epochs = {}, []
    with obspy_reading(f"StationXML ({path.name})") as obspy:
        if "<!ENTITY" in text:
            raise BadInput(f"{path.name} defines XML entities, which StationXML has no use for")
        for network in obspy.read_inventory(io.BytesIO(text.encode()), format="STATIONXML"):
            for station in sorted(network, key=lambda each: each.start_date or 0):
                code = f"{network.code}.{station.code}"
                place = components.position(float(station.latitude), float(station.longitude))
                sites[code] = Site(code, station.site.name, place, float(station.elevation))
                epochs += [_epoch(code, channel) for channel in station]
    return Inventory(sites, epochs)


def _epoch(station: str, channel: Any) -> SeismicChannel:
    location = channel.location_code.strip(" -")
    vertical = None if channel.dip is None else abs(abs(channel.dip) - 90) <= _MAX_TILT
    if vertical is False and channel.code.endswith("Z"):
        vertical = None  # a dip of 0 is often a default that nobody filled in
    epoch = SeismicChannel(
        subject=station,
        code=f"{station}.{location}.{channel.code}",
        valid_from=_moment(channel.start_date),
        valid_until=_moment(channel.end_date),
        vertical=vertical,
        azimuth=None if channel.azimuth is None or vertical else float(channel.azimuth),
        sensor=channel.sensor and (channel.sensor.description or channel.sensor.model),
    )
    overall = channel.response and channel.response.instrument_sensitivity
    unit = overall and overall.value and known_unit(overall.input_units or "")
    if not unit or not np.isfinite(overall.value):
        return epoch
    measures, size = unit
    # An accelerometer is flat down to 0 Hz; a seismometer is not.
    response = _response(channel, overall.frequency) if measures == SIB.GroundVelocity else None
    return replace(epoch, measures=measures, sensitivity=overall.value / size, response=response)


def _response(channel: Any, reference_hz: float | None) -> dict[str, Any] | None:
    if not (channel.response.response_stages and channel.sample_rate and reference_hz):
        return None
    nyquist = channel.sample_rate / 2
    below = np.geomspace(min(5e-4, nyquist / 100), nyquist / 2, 160, endpoint=False)
    frequencies = np.concatenate([below, np.linspace(nyquist / 2, nyquist, 41)])
    try:
        values = channel.response.get_evalresp_response_for_frequencies(
            np.append(frequencies, reference_hz), output="VEL"
        )
    except Exception:  # ObsPy has no one error for stages that it cannot evaluate
        return None
    if not (np.isfinite(values).all() and abs(values[-1]) > 0):
        return None
    # The sensitivity carries the polarity, so it must not be applied a second time.
    relative = values[:-1] / abs(values[-1]) * (-1 if values[-1].real < 0 else 1)
    columns = {
        "frequencies_hz": frequencies,
        "gain": np.abs(relative),
        "phase": np.unwrap(np.angle(relative)),
    }
    return {name: [float(f"{x:.5g}") for x in column] for name, column in columns.items()}


def _moment(time: Any) -> datetime | None:
    return (
        None if time is None or time.year > _OPEN_ENDED_YEAR else time.datetime.replace(tzinfo=UTC)
    )


def _read(path: Path, options: ReadOptions) -> Recording:
    inventory, recording = read_inventories([path]), components.description(path, "StationXML")
    for code, site in components.chosen_sites([*inventory.sites.values()], options).items():
        subject = components.subject_of(site, options)
        recording.records.append(site.station(subject))
        recording.records += [
            replace(epoch, iri=Iri(""), subject=subject)
            for epoch in inventory.epochs
            if epoch.subject == code
        ]
    return recording


reader = Reader(
    description="StationXML", recognises=lambda path, _: is_stationxml(path), read=_read
)
