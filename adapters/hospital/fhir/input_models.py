"""Pydantic models that validate incoming FHIR resources and select the elements to store."""

import re
from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)
from pydantic.alias_generators import to_camel

from adapters.hospital.fhir.elements import Json, pruned
from adapters.hospital.fhir.outcome import FhirError
from ontology.values import spell_time

T = TypeVar("T")
_INSTANT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")


def _instant(text: object) -> datetime:
    if not (isinstance(text, str) and _INSTANT.fullmatch(text) and "1900" <= text < "2199"):
        raise ValueError("give a time with its seconds and zone, such as 2026-01-31T08:00:00+01:00")
    return datetime.fromisoformat(text).astimezone(UTC)


def _day(text: object) -> date:
    if not (isinstance(text, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", text) and text >= "1850"):
        raise ValueError("give a whole date, such as 1950-01-31, or leave it out")
    return date.fromisoformat(text)


def _plain(text: str) -> str:
    if pruned(text) != text.strip():
        raise ValueError("it must be text that is not blank, with no control characters")
    return text.strip()


Instant = Annotated[datetime, BeforeValidator(_instant), PlainSerializer(spell_time)]
Line = Annotated[str, Field(max_length=500), AfterValidator(_plain)]
Text = Annotated[str, Field(max_length=20_000), AfterValidator(_plain)]
Code = Annotated[str, Field(max_length=200, pattern=r"^[^\s\p{C}]+( [^\s\p{C}]+)*$")]
Uri = Annotated[str, Field(max_length=500, pattern=r"^[^\s\p{C}|]+$")]
Some = Annotated[list[T], Field(max_length=500)]


class Element(BaseModel):
    """Ignores unknown elements, but refuses modifiers, which change the meaning of the rest."""

    model_config = ConfigDict(alias_generator=to_camel, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _unmodified(cls, data: Any) -> Any:
        for name in ("modifierExtension", "implicitRules", "comparator", "focus"):
            if isinstance(data, dict) and data.get(name):
                raise ValueError(f"{name} changes the meaning, and cannot be stored here")
        return data

    @classmethod
    def of(cls, data: object) -> Self:
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problems = (
                f"{'.'.join(map(str, (cls.__name__, *each['loc'])))}: "
                + each["msg"].removeprefix("Value error, ")
                for each in error.errors()[:5]
            )
            raise FhirError(422, "; ".join(problems)) from None

    def kept(self) -> Json:
        return pruned(self.model_dump(by_alias=True, exclude_none=True)) or {}


class Coding(Element):
    system: Uri | None = None
    code: Code | None = None
    display: Line | None = None


class Concept(Element):
    coding: Some[Coding] = Field(default_factory=list)
    text: Text | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.kept():
            raise ValueError("it needs a coding or a text")
        return self


class Identifier(Element):
    system: Uri | None = None
    value: Line


class Reference(Element):
    reference: Line | None = None
    type: Uri | None = None
    identifier: Identifier | None = None
    display: Line | None = None


class Quantity(Element):
    value: Annotated[int, Field(gt=-(10**15), lt=10**15)] | float
    unit: Line | None = None
    system: Uri | None = None
    code: Code | None = None


class Period(Element):
    start: Instant
    end: Instant | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end and self.end < self.start:
            raise ValueError("it ends before it starts")
        return self


class Component(Element):
    code: Concept
    value_quantity: Quantity | None = None
    value_string: Text | None = None
    value_boolean: bool | None = None
    value_integer: Annotated[int, Field(ge=-(2**31), lt=2**31)] | None = None
    value_codeable_concept: Concept | None = None
    value_period: Period | None = None
    data_absent_reason: Concept | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_value(cls, data: Any) -> Any:
        if isinstance(data, dict):
            given = [name for name in data if name.startswith(("value", "dataAbsentReason"))]
            if len(given) > 1:
                raise ValueError(f"give only one of {' and '.join(given)}")
            if given and given[0] not in map(to_camel, Component.model_fields):
                raise ValueError(f"{given[0]} cannot be stored here: use valueQuantity")
        return data


class Note(Element):
    text: Text


class Meta(Element):
    tag: Some[Coding] = Field(default_factory=list)


class Finding(Element):
    meta: Meta | None = None
    identifier: Some[Identifier] = Field(default_factory=list)
    category: Some[Concept] = Field(default_factory=list)
    code: Concept
    subject: Reference


class Timed(Finding):
    effective_date_time: Instant | None = None
    effective_period: Period | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_time(cls, data: Any) -> Any:
        if isinstance(data, dict):
            given = [n for n, value in data.items() if n.startswith("effective") and value]
            if given == ["effectiveInstant"]:
                return data | {"effectiveDateTime": data["effectiveInstant"]}
            if given not in (["effectiveDateTime"], ["effectivePeriod"]):
                raise ValueError("it needs either effectiveDateTime or effectivePeriod")
        return data


class Observation(Timed, Component):
    status: Literal["preliminary", "final", "amended", "corrected", "cancelled", "entered-in-error"]
    note: Some[Note] = Field(default_factory=list)
    device: Reference | None = None
    derived_from: Some[Reference] = Field(default_factory=list)
    component: Some[Component] = Field(default_factory=list)


class DiagnosticReport(Timed):
    status: Literal["preliminary", "final", "amended", "corrected", "cancelled", "entered-in-error"]
    result: Some[Reference] = Field(default_factory=list)
    conclusion: Text | None = None


class Extension(Element):
    url: Uri
    value_codeable_concept: Concept


class Flag(Finding):
    extension: Some[Extension] = Field(default_factory=list)
    status: Literal["active", "inactive", "entered-in-error"]
    period: Period
    author: Reference | None = None


class Name(Element):
    use: Code | None = None
    text: Line | None = None
    family: Line | None = None
    given: Some[Line] = Field(default_factory=list)


class Contact(Element):
    system: Code | None = None
    value: Line | None = None


class Patient(Element):
    identifier: Annotated[list[Identifier], Field(max_length=20)] = Field(default_factory=list)
    name: Some[Name] = Field(default_factory=list)
    telecom: Some[Contact] = Field(default_factory=list)
    gender: Literal["male", "female", "other", "unknown"] | None = None
    birth_date: Annotated[date, BeforeValidator(_day)] | None = None


class Request(Element):
    method: Line
    url: Text
    if_none_exist: Text | None = None
    if_match: Line | None = None


class Entry(Element):
    full_url: Line | None = None
    resource: Json | None = None
    request: Request


class Bundle(Element):
    resource_type: Literal["Bundle"]
    type: Literal["transaction", "batch"]
    entry: list[Any] = Field(default_factory=list)


FINDINGS: dict[str, type[Finding]] = {
    kind.__name__: kind for kind in (Observation, DiagnosticReport, Flag)
}
