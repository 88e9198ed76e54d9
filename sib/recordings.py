"""What a file reader gives: signals and records, not yet in any broker."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ontology import Gap, Iri, Patient, Record, Stream, Subject, properties
from sib.errors import BadInput
from sib.samples import Chunk


@dataclass(frozen=True, kw_only=True, eq=False)
class Signal:
    """Samples of one property, in its unit in the ontology. The arrays are those of a `Chunk`."""

    observed_property: Iri
    times: NDArray[np.datetime64]
    values: NDArray[np.float64]
    name: str | None = None
    channels: list[str] | None = None
    rate_hz: float | None = None
    gaps: list[tuple[datetime, datetime]] = field(default_factory=list)
    """Periods whose samples are known to be lost."""

    @property
    def seconds(self) -> NDArray[np.float64]:
        """The times as seconds since the first sample."""
        return (self.times - self.times[:1]) / np.timedelta64(1, "s")

    def items(self, subject: str | None, device: Iri | None = None) -> list[Record | Chunk]:
        """Its stream, samples and gaps, ready for `Client.publish`."""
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
    source: str
    """The file's name as it was given."""
    format: str
    signals: list[Signal] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What its user should know: damage found, rows left out, assumptions made."""
    dated: bool = True
    """False when the file has no date, so that its times count from 1970."""
    zone: tzinfo | None = None
    """That of its calendar days; `read` fills it in from the options."""
    subject_kind: type[Subject] = Patient
    """What to enrol when it is imported for an unknown subject."""

    @property
    def summary(self) -> str:
        """What it holds, in one line."""
        samples = sum(len(signal.times) for signal in self.signals)
        streams = _count(len(self.signals), "stream")
        held = [f"{_count(samples, 'sample')} in {streams}"] if self.signals else []
        held += [_count(len(self.records), "record")] if self.records else []
        return ", ".join([self.format, *held])

    def find(self, observed_property: str) -> list[Signal]:
        return [each for each in self.signals if each.observed_property == observed_property]

    def signal(self, observed_property: str) -> Signal:
        """The first signal of the property. Raises `BadInput` if there is none."""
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
    """What a file may lack."""

    subject: str = "unknown"
    zone: tzinfo | None = None
    """That of a clock which names none."""
    start: datetime | None = None
    """The time of the first sample, for a file without dates. A zoneless one is in `zone`."""
    rate_hz: float | None = None
    unit: str | None = None
    others: tuple[Path, ...] = ()
    """The files given with it, where a reader may find its metadata."""
    extra: Mapping[str, str] = field(default_factory=dict)
    """Options of one reader, from `--option NAME=VALUE`."""


@dataclass(frozen=True, kw_only=True)
class Reader:
    """A file format. Declare it under the entry point group `sibilla.readers`."""

    description: str
    recognises: Callable[[Path, bytes], bool]
    """Given the path and the first 8 KiB. It must be quick, and import nothing heavy."""
    read: Callable[[Path, ReadOptions], Recording]
    """Raises `BadInput`. An empty recording means that the file only describes the others."""
    generic: bool = False
    """Whether to try it only after the rest."""
