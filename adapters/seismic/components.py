"""The model that all seismic readers produce, and its conversion to a `Recording`."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from adapters.common.clocks import Times, check_years
from adapters.common.series import build_signal
from adapters.seismic.units import unit
from ontology import SIB, Iri, Point, Station, Stream
from ontology.seismic import Accelerogram, SeismicChannel
from sib import BadInput, ReadOptions, Recording, Signal, read_text, to_datetime

NO_SUBJECT = ReadOptions().subject
GAP_STEPS = 1.5
"""Samples further apart than this many intervals have a gap between them."""


@dataclass(frozen=True)
class Site:
    """A station's code, name and location, as a file gives them."""

    code: str
    name: str | None = None
    position: Point | None = None
    elevation_m: float | None = None

    def station(self, subject: str) -> Station:
        return Station(
            id=subject,
            name=self.name or self.code,
            position=self.position,
            elevation_m=self.elevation_m,
        )


@dataclass(frozen=True)
class EventWindow:
    """Marks a record that its provider trimmed to one earthquake, and describes that event."""

    processed: bool = False
    magnitude: float | None = None
    distance_m: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Component:
    """A run of one channel's samples: in SI, or else in counts."""

    site: Site
    code: str
    times: Times
    values: NDArray[np.float64]
    rate_hz: float
    measures: Iri = SIB.GroundCounts
    epochs: Sequence[SeismicChannel] = ()
    """The channel's calibration epochs. Their subject is set when the recording is built."""
    cut: EventWindow | None = None


def position(latitude: float | None, longitude: float | None) -> Point | None:
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 360):
        return None
    east = longitude if abs(longitude) <= 180 else (longitude + 180) % 360 - 180
    return Point(latitude=round(latitude, 6), longitude=round(east, 6))


def regular(start: datetime | np.datetime64, rate_hz: float, count: int) -> Times:
    """Return evenly spaced sample times from `start`, which is in UTC."""
    if not 1e-4 <= rate_hz <= 1e5:
        raise BadInput(f"its rate, {rate_hz} samples a second, cannot be right: check its header")
    first = (
        np.datetime64(start.replace(tzinfo=None), "us") if isinstance(start, datetime) else start
    )
    offsets = np.rint(np.arange(count) * (1e6 / rate_hz)).astype("timedelta64[us]")
    times: Times = first + offsets
    if count:
        check_years(times[0], times[-1])
    return times


def recording_of(
    path: Path,
    format_: str,
    components: Sequence[Component],
    options: ReadOptions,
    notes: Sequence[str] = (),
    *,
    dated: bool = True,
) -> Recording:
    """Build a recording. Without a subject in `options`, a station's code is its subject id."""
    recording = Recording(
        source=str(path), format=format_, notes=[*notes], dated=dated, subject_kind=Station
    )
    sites = chosen_sites([each.site for each in components if len(each.times)], options)
    runs: dict[tuple[str, float, Iri], list[Component]] = defaultdict(list)
    for component in components:
        if component.site.code in sites and len(component.times):
            component = _with_given_unit(component, options)
            runs[component.code, component.rate_hz, component.measures].append(component)
    for site in sites.values():
        recording.records.append(site.station(subject_of(site, options)))
    for pieces in runs.values():
        first, subject = pieces[0], subject_of(pieces[0].site, options)
        signal = _signal(pieces, recording.notes)
        recording.signals.append(signal)
        epochs = {epoch.iri: epoch for piece in pieces for epoch in piece.epochs}
        recording.records += [replace(e, iri=Iri(""), subject=subject) for e in epochs.values()]
        if first.cut or "magnitude" in options.extra:
            recording.records.append(_accelerogram(subject, first, signal, options))
        if len(sites) > 1:
            recording.records.append(
                Stream(subject=subject, observed_property=first.measures, name=first.code)
            )
    return recording


def recording_of_packets(
    path: Path, format_: str, parse: Callable[[str], list[Component]], options: ReadOptions
) -> Recording:
    """Read a file with one packet a line, in any order, skipping and noting damaged lines."""
    found: list[Component] = []
    damaged: dict[int, BadInput] = {}
    for number, line in enumerate(read_text(path, legacy=True).split("\n"), 1):
        try:
            found += parse(line) if line.strip() else []
        except BadInput as error:
            damaged[number] = error
    notes = []
    if damaged:
        problem = f"line {min(damaged)}: {damaged[min(damaged)]}"
        if not found:
            raise BadInput(problem)
        notes.append(f"{len(damaged)} of its lines were left out. The first is {problem}.")
    return recording_of(path, format_, found, options, notes)


def subject_of(site: Site, options: ReadOptions) -> str:
    return site.code if options.subject == NO_SUBJECT else options.subject


def chosen_sites(found: Sequence[Site], options: ReadOptions) -> dict[str, Site]:
    sites = {site.code: site for site in found}
    if not sites:
        raise BadInput("it holds no ground motion")
    wanted = options.extra.get("station", options.subject if options.subject in sites else None)
    if wanted in sites:
        return {wanted: sites[wanted]}
    if wanted is not None or (len(sites) > 1 and options.subject != NO_SUBJECT):
        raise BadInput(f"it holds {', '.join(sites)}: choose one with --option station=CODE")
    return sites


def option_number(options: ReadOptions, name: str) -> float | None:
    if name not in options.extra:
        return None
    try:
        if math.isfinite(value := float(options.extra[name])):
            return value
    except ValueError:
        pass
    raise BadInput(f"--option {name}={options.extra[name]} must be a number")


def _with_given_unit(component: Component, options: ReadOptions) -> Component:
    """Apply the unit and sensitivity options, unless the file has its own calibration."""
    if component.measures != SIB.GroundCounts or any(e.sensitivity for e in component.epochs):
        return component
    sensitivity = option_number(options, "sensitivity")
    if sensitivity is not None and (options.unit is None or sensitivity == 0):
        raise BadInput("give a sensitivity other than 0, in counts per --unit, and that unit")
    if options.unit is None or options.unit.lower() in ("count", "counts"):
        return component
    measures, size = unit(options.unit)
    if sensitivity is None:
        return replace(component, measures=measures, values=component.values * size)
    known = component.epochs or [SeismicChannel(subject=NO_SUBJECT, code=component.code)]
    epochs = [replace(each, measures=measures, sensitivity=sensitivity / size) for each in known]
    return replace(component, epochs=epochs)


def _signal(pieces: Sequence[Component], notes: list[str]) -> Signal:
    first = pieces[0]
    values = np.concatenate([piece.values for piece in pieces])
    signal = build_signal(
        first.measures,
        np.concatenate([piece.times for piece in pieces]),
        np.where(np.isfinite(values), values, np.nan),
        notes,
        name=first.code,
        rate_hz=first.rate_hz,
    )
    times, step = signal.times, np.timedelta64(round(1e6 / first.rate_hz), "us")
    if not len(times):
        raise BadInput(f"{first.code} holds no valid sample")
    before = np.flatnonzero(np.diff(times) > GAP_STEPS * step)
    gaps = [(to_datetime(times[at] + step), to_datetime(times[at + 1])) for at in before]
    if gaps:
        lost = sum((end - start).total_seconds() for start, end in gaps)
        notes.append(f"{first.code} lacks {lost:.2f} s, in {len(gaps)} gap{'s' * (len(gaps) > 1)}.")
    return replace(signal, gaps=gaps)


def _accelerogram(
    subject: str, component: Component, signal: Signal, options: ReadOptions
) -> Accelerogram:
    cut, km = component.cut or EventWindow(), option_number(options, "distance")
    given_m = None if km is None else abs(km) * 1000
    return Accelerogram(
        subject=subject,
        code=component.code,
        start=to_datetime(signal.times[0]),
        end=to_datetime(signal.times[-1] + np.timedelta64(round(1e6 / component.rate_hz), "us")),
        processed=cut.processed,
        magnitude=option_number(options, "magnitude") if cut.magnitude is None else cut.magnitude,
        distance_m=given_m if cut.distance_m is None else cut.distance_m,
    )


def description(path: Path, format_: str, note: str | None = None) -> Recording:
    """Return an empty recording, for a metadata file that accompanies the waveforms."""
    notes = [note] if note else []
    return Recording(source=str(path), format=format_, notes=notes, subject_kind=Station)
