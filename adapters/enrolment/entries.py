"""Validation models for enrolment, shared by the command line, REST and forms."""

from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from adapters.common.validation import explain, iso_time
from sib import BadInput


def _one_line(text: str) -> str:
    if not " ".join(text.split()).replace("\u200c", "").replace("\u200d", "").isprintable():
        raise ValueError("it must be plain text")
    return " ".join(text.split())


def _identifier(text: str) -> str:
    system, bar, value = (part.strip() for part in text.partition("|"))
    if not (system and bar and value):
        raise ValueError(f"write {text!r} as system|value, such as urn:hospital:mrn|12345")
    return f"{system}|{value}"


def _plausible_birth_date(day: date) -> date:
    if not day.year >= 1850 or day.toordinal() > date.today().toordinal() + 1:  # noqa: DTZ011
        raise ValueError("it must lie between 1850 and today")
    return day


def _plausible_time(moment: datetime) -> datetime:
    if not 1900 <= moment.year < 2199:
        raise ValueError("it must lie between the years 1900 and 2198")
    return moment


Text = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_one_line)]
Identifier = Annotated[Text, AfterValidator(_identifier)]
Moment = Annotated[datetime, BeforeValidator(iso_time), AfterValidator(_plausible_time)]


class Entry(BaseModel):
    """Validated input. In an edit, an omitted field keeps its value, and null clears it."""

    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True, allow_inf_nan=False)

    @classmethod
    def of(cls, /, **fields: object) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise BadInput(explain(error)) from None


class SubjectEntry(Entry):
    id: Text
    name: Text | None = None
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    time_zone: Text | None = None


class PatientEntry(SubjectEntry):
    identifiers: Annotated[tuple[Identifier, ...], Field(max_length=20)] = ()
    family_name: Text | None = None
    given_name: Text | None = None
    birth_date: (
        Annotated[date, BeforeValidator(iso_time), AfterValidator(_plausible_birth_date)] | None
    ) = None
    gender: Literal["male", "female", "other", "unknown"] | None = None
    phone: Text | None = None


class StationEntry(SubjectEntry):
    elevation_m: float | None = None


class DeviceEntry(Entry):
    id: Text | None = None
    """By default its MAC address, or else its serial number."""
    kind: Text | None = None
    model: Text | None = None
    manufacturer: Text | None = None
    serial_number: Text | None = None
    mac_address: Text | None = None
    connection: dict[str, Any] | None = None


class AssignmentEntry(Entry):
    """Who had a device for a period. A time with no zone is in the subject's zone."""

    device: Text
    """Its id, serial number or MAC address."""
    subject: Text | None
    """Null for nobody."""
    since: Moment | None = None
    """By default now."""
    until: Moment | None = None
    """By default, until someone else's later assignment, or open-ended."""
