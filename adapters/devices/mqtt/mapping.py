"""The declared mapping from a topic and its JSON fields to the ontology's properties."""

import re
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from adapters.tabular.headings import Column, parse_heading
from ontology import SIB, Iri, properties
from sib import BadInput

PLACEHOLDER = "{device}"


def _local_name(iri: str) -> str:
    return re.split("[#/:]", iri)[-1]


class Measure(BaseModel):
    """Maps a field of a payload to a property, as spot readings or as a stream."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    property: str
    field: str | Annotated[list[str], Field(min_length=1, max_length=64)] = ""
    """A dotted path, or one for each channel. Without it, the payload is the value."""
    unit: str | None = None
    stream: bool = False
    rate_hz: Annotated[float, Field(ge=1e-6, le=100_000)] | None = None
    channels: Annotated[list[str], Field(min_length=1, max_length=64)] | None = None
    name: str | None = None

    @field_validator("property")
    @classmethod
    def _known(cls, name: str) -> str:
        for iri in (name, SIB[name.removeprefix("sib:")]):
            if iri in properties():
                return iri
        local = [iri for iri in properties() if _local_name(iri) == name]
        if len(local) == 1:
            return local[0]
        column = parse_heading(name)
        if column.observed_property and not column.rest and not column.unit:
            return column.observed_property
        known = ", ".join(sorted(map(_local_name, properties())))
        raise ValueError(f"{name!r} is not a property: use one of {known}")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        known = properties()[self.property]
        try:
            self.convert(np.zeros(1))
        except BadInput as error:
            fix = str(error).rpartition(": ")[2] if self.unit else f"such as {known.symbol!r}"
            raise ValueError(f'{known.label} needs a known "unit": {fix}') from None
        if not self.stream and (self.columns() or self.rate_hz or self.name):
            raise ValueError('channels, "rate_hz" and "name" need "stream": true')
        if isinstance(self.field, list) and len(self.columns() or ()) != len(self.field):
            raise ValueError('give as many "channels" as fields')
        return self

    def columns(self) -> list[str] | None:
        if self.channels or isinstance(self.field, str):
            return self.channels
        return ["x", "y", "z"] if len(self.field) == 3 else self.field

    def convert(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return Column(self.property, "", self.unit, Iri(self.property), "").convert(values, None)


class Mapping(BaseModel):
    """A device's topic, the field that holds its time, and its measures."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    topic: Annotated[str, Field(min_length=1, max_length=1000)]
    """An MQTT filter. A level `{device}` holds a device's id, serial number or MAC address."""
    time: str | None = None
    measures: Annotated[list[Measure], Field(min_length=1, max_length=100)]

    @field_validator("topic")
    @classmethod
    def _is_filter(cls, topic: str) -> str:
        levels = topic.split("/")
        wildcards = [level for level in levels if set(level) & set("+#{}")]
        if (
            not topic.isprintable()
            or not set(wildcards) <= {"+", "#", PLACEHOLDER}
            or "#" in levels[:-1]
            or levels.count(PLACEHOLDER) > 1
        ):
            raise ValueError(f"+, one {PLACEHOLDER} and a final # must each be a whole level")
        return topic

    def filter(self) -> str:
        return self.topic.replace(PLACEHOLDER, "+")

    def sender(self, topic: str) -> str | None:
        """Return the topic level that matches `{device}`, or None if there is no such level."""
        levels = self.topic.split("/")
        return topic.split("/")[levels.index(PLACEHOLDER)] if PLACEHOLDER in levels else None
