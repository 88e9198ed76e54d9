"""Stations and calibrations that an operator enters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

from adapters.seismic.units import unit
from ontology import SIB, Point, Record, Station, Stream, Subject, subject_iri
from ontology.seismic import GROUND_MOTION, SeismicChannel
from sib import BadInput, BlockingClient, NotFound

_COLUMNS = ("channel", "from", "until", "sensitivity", "sensor")


def checked_id(text: str) -> str:
    try:
        subject_iri(text)
    except ValueError as error:
        raise BadInput(str(error)) from None
    return text


def parse_time(text: str) -> datetime:
    """Parse an ISO 8601 time. The default zone is UTC, as is usual in seismology."""
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise BadInput(f"{text!r} must look like 2024-03-01T08:30:00") from None
    if not 1800 < time.year < 2200:
        raise BadInput(f"{text!r} must lie between the years 1800 and 2200")
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def station_update(
    sib: BlockingClient, id_: str, name: str | None, position: str | None, *, enrol: bool
) -> list[Record]:
    """Return the new or updated station record in a list, which is empty if nothing changed."""
    iri = subject_iri(checked_id(id_))
    known = sib.get(Station, iri)
    if known is None and sib.get(Subject, iri):
        raise BadInput(f"{id_!r} is not a station")
    if known is None and not (enrol or name or position):
        raise NotFound(f"there is no station {id_!r}: import its files, or give its --position")
    station = known or Station(id=id_)
    place = station.position if position is None else _point(position)
    station = replace(station, name=name or station.name, position=place)
    return [] if station == known else [station]


def calibration_epochs(
    sib: BlockingClient,
    id_: str,
    channels: Sequence[str],
    sensitivity: float,
    unit_name: str,
    sensor: str | None,
    since: str | None,
) -> list[Record]:
    """Return calibration epochs for channels, named by full code or by its last part."""
    if not (math.isfinite(sensitivity) and sensitivity):
        raise BadInput("the sensitivity must be a number other than 0")
    measures, size = unit(unit_name)
    streams = sib.records(Stream, subject=id_, observed_property=SIB.GroundCounts)
    codes = sorted({stream.name for stream in streams if stream.name})
    epochs: list[Record] = []
    for channel in channels:
        found = [code for code in codes if channel in (code, code.rpartition(".")[2])]
        if len(found) != 1 and channel.count(".") != 3:
            raise BadInput(
                f"{channel!r} is not one of the station's channels in counts "
                f"({', '.join(codes) or 'it has none'}): give a whole code, as NET.STA.LOC.CHA"
            )
        epoch = SeismicChannel(
            subject=id_,
            code=found[0] if found else channel,
            valid_from=parse_time(since) if since else None,
        )
        epoch = sib.get(SeismicChannel, epoch.iri) or epoch
        epochs.append(
            replace(
                epoch,
                measures=measures,
                sensitivity=sensitivity / size,
                sensor=sensor or epoch.sensor,
                response=epoch.response if epoch.measures == measures else None,
            )
        )
    return epochs


def channel_table(sib: BlockingClient, id_: str) -> tuple[Sequence[str], list[list[object]]]:
    epochs = sib.records(SeismicChannel, subject=id_)
    rows: list[list[object]] = [
        [e.code, e.valid_from, e.valid_until, _sensitivity(e), e.sensor] for e in epochs
    ]
    for stream in sib.records(Stream, subject=id_):
        if stream.observed_property in GROUND_MOTION and all(e.code != stream.name for e in epochs):
            in_counts = stream.observed_property == SIB.GroundCounts
            rows.append([stream.name, None, None, "none" if in_counts else "already in SI", None])
    return _COLUMNS, sorted(rows, key=str)


def _sensitivity(epoch: SeismicChannel) -> str | None:
    per = "m/s" if epoch.measures == SIB.GroundVelocity else "m/s²"
    return None if epoch.sensitivity is None else f"{epoch.sensitivity:.6g} counts per {per}"


def _point(text: str) -> Point:
    try:
        latitude, longitude = map(float, text.split(","))
        return Point(latitude=latitude, longitude=longitude)
    except ValueError:
        raise BadInput(f"{text!r} must be a latitude and a longitude, like 43.6,13.5") from None
