"""An `event.json`, which gives the magnitude and place of the records that come with it."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from adapters.seismic import components
from adapters.seismic.components import EventWindow
from adapters.seismic.formats import ascii
from ontology import Point
from sib import BadInput, Reader, ReadOptions, Recording, read_text

_LONGEST_TRAVEL = timedelta(minutes=2)


@dataclass(frozen=True)
class _Event:
    time: datetime
    epicentre: Point
    magnitude: float


def _is_event(path: Path) -> bool:
    try:
        text = ascii.head(path) if path.suffix.lower() == ".json" else ""
    except BadInput:
        return False
    return text.startswith("{") and all(f'"{key}"' in text for key in ("lat", "magnitude"))


def _event(path: Path) -> _Event:
    try:
        fields = json.loads(read_text(path, legacy=True))
        time = datetime.fromisoformat(fields["time"])
        epicentre = Point(latitude=float(fields["lat"]), longitude=float(fields["lon"]))
        magnitude = ascii.number(str(fields["magnitude"]))
    except (ValueError, TypeError, KeyError, RecursionError):
        magnitude = None
    if magnitude is None:
        raise BadInput(
            'an earthquake is JSON like {"time": "2016-08-24T01:36:32", "lat": 42.7, '
            '"lon": 13.23, "magnitude": 6.0}: correct it'
        )
    return _Event(time if time.tzinfo else time.replace(tzinfo=UTC), epicentre, magnitude)


def _events(paths: tuple[Path, ...]) -> Iterator[_Event]:
    for path in filter(_is_event, paths):
        with suppress(BadInput):  # it is reported when it is read itself
            yield _event(path)


def find_event_window(
    paths: tuple[Path, ...], start: datetime, end: datetime, place: Point | None
) -> EventWindow | None:
    """Return the largest earthquake in `paths` whose waves may fall in the period, if any."""
    events = [e for e in _events(paths) if start - _LONGEST_TRAVEL <= e.time <= end]
    if not events:
        return None
    event = max(events, key=lambda each: each.magnitude)
    return EventWindow(False, event.magnitude, place.distance_m(event.epicentre) if place else None)


def _read(path: Path, _: ReadOptions) -> Recording:
    _event(path)
    return components.description(path, "earthquake description")


reader = Reader(
    description="an earthquake's event.json",
    recognises=lambda path, _: _is_event(path),
    read=_read,
)
