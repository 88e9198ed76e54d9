"""Recordings as file readers return them: signals and records that are not yet in a broker."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ontology import Gap, Iri, Patient, Record, Stream, Subject, properties
from sib.base.samples import Chunk
from sib.errors import BadInput


@dataclass(frozen=True, kw_only=True, eq=False)
class Signal:
    """Samples of one property, in the ontology's unit for it.

    Attributes:
        observed_property: What was measured.
        times: As in a `Chunk`.
        values: As in a `Chunk`.
        name: Tells apart signals of one property, such as a lead or a muscle.
        channels: The columns' names, if a sample has several values.
        rate_hz: The sampling rate, if it is regular.
        gaps: Periods whose samples are known to be lost.
    """

    observed_property: Iri
    times: NDArray[np.datetime64]
    values: NDArray[np.float64]
    name: str | None = None
    channels: list[str] | None = None
    rate_hz: float | None = None
    gaps: list[tuple[datetime, datetime]] = field(default_factory=list)

    @property
    def seconds(self) -> NDArray[np.float64]:
        """The times as seconds since the first sample."""
        return (self.times - self.times[:1]) / np.timedelta64(1, "s")

    def items(self, subject: str | None, device: Iri | None = None) -> list[Record | Chunk]:
        """Return its stream, samples and gaps for a subject and device, for `Client.publish`."""
        stream = Stream(
            subject=subject,
            observed_property=self.observed_property,
            device=device,
            name=self.name,
            channels=self.channels,
            rate_hz=self.rate_hz,
        )
        gaps = [
            Gap(subject=subject, stream=stream.iri, start=start, end=end)
            for start, end in self.gaps
            if subject is not None
        ]
        return [stream, Chunk(stream.iri, self.times, self.values), *gaps]


@dataclass(kw_only=True)
class Recording:
    """The contents of a file.

    Attributes:
        source: The file's name as it was given.
        format: The format's name.
        signals: Its sampled signals.
        records: Its other records, such as spot observations.
        notes: What the user should know: damage found, rows left out, assumptions made.
        dated: False if the file has no date. Its times then count from 1970.
        zone: The time zone of its calendar days. `read` defaults it from the options.
        subject_kind: What to enrol when it is imported for an unknown subject.
    """

    source: str
    format: str
    signals: list[Signal] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    dated: bool = True
    zone: tzinfo | None = None
    subject_kind: type[Subject] = Patient

    @property
    def summary(self) -> str:
        """A one-line description of its contents."""
        samples = sum(len(signal.times) for signal in self.signals)
        streams = _count(len(self.signals), "stream")
        held = [f"{_count(samples, 'sample')} in {streams}"] if self.signals else []
        held += [_count(len(self.records), "record")] if self.records else []
        return ", ".join([self.format, *held])

    def find(self, observed_property: str) -> list[Signal]:
        """Return all its signals of a property."""
        return [each for each in self.signals if each.observed_property == observed_property]

    def signal(self, observed_property: str) -> Signal:
        """Return its first signal of a property.

        Raises:
            BadInput: It has none. The message lists what it has.
        """
        for found in self.find(observed_property):
            return found
        held = dict.fromkeys(s.name or label(s.observed_property) for s in self.signals)
        instead = ", ".join(held) or self.format
        raise BadInput(f"there is no {label(observed_property)} in it, only: {instead}")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def label(observed_property: str) -> str:
    known = properties().get(observed_property)
    return known.label if known else observed_property


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file may not say itself.

    Attributes:
        subject: The id of the patient or station.
        zone: The time zone of times that have none.
        start: The time of the first sample, for a file without dates.
        rate_hz: The sampling rate, for a file without times.
        unit: The unit of columns that name none.
        others: The files given with it, in which a reader may find metadata.
        extra: One reader's own options, from `--option NAME=VALUE`.
    """

    subject: str = "unknown"
    zone: tzinfo | None = None
    start: datetime | None = None
    rate_hz: float | None = None
    unit: str | None = None
    others: tuple[Path, ...] = ()
    extra: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Reader:
    """A file format. Declare it under the entry point group `sibilla.readers`.

    Attributes:
        description: The format's name, for messages.
        recognises: Given the path and the first 8 KiB, returns whether the file has this format.
            It must be quick, and import nothing heavy.
        read: Reads the file, or raises `BadInput`. It returns an empty recording for a file that
            only describes the others.
        generic: Whether to try it only after the other readers.
    """

    description: str
    recognises: Callable[[Path, bytes], bool]
    read: Callable[[Path, ReadOptions], Recording]
    generic: bool = False
