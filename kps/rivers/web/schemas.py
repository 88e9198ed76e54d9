"""The request bodies of the river routes."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field

LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
FLOWS = {"m3/s": 1.0, "l/s": 0.001, "ft3/s": 0.3048**3}

Length = Literal["m", "cm", "mm", "ft"]
Flow = Literal["m3/s", "l/s", "ft3/s"]
Height = Annotated[float, Field(ge=-1e6, le=1e7)]
Positive = Annotated[float, Field(gt=0, le=1e7)]
Text = Annotated[str, Field(min_length=1, max_length=200)]


def _iso(said: object) -> object:
    """Parse text as ISO 8601. Pydantic alone would read "20260131" as seconds since 1970."""
    return datetime.fromisoformat(said) if isinstance(said, str) else said


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class OfStation(_Body):
    station: Text


class Description(OfStation):
    """Changes to a station. An omitted field stays as it is, and null clears it."""

    name: Text | None = None
    time_zone: Text | None = None
    latitude: float | None = None
    longitude: float | None = None
    river: Text | None = None
    datum_m: Height | None = None
    low_flow_m: Height | None = None
    flood_m: Height | None = None
    attention_m: Height | None = None
    warning_m: Height | None = None
    danger_m: Height | None = None
    rise_m_per_h: Positive | None = None
    silence_s: Positive | None = None
    radius_m: Annotated[float, Field(gt=0, le=1e6)] | None = None
    flood_area: Annotated[str, Field(min_length=1, max_length=100_000)] | None = None


class Mounting(OfStation):
    device: Text | None = None
    height_m: Height | None = None
    spare: bool = False
    since: Text | None = None


class Reading(_Body):
    time: Annotated[AwareDatetime, BeforeValidator(_iso)] | None = None
    stage: Height | None = None
    distance: Height | None = None
    staff: Height | None = None


class Readings(OfStation, Reading):
    """One reading, or several under `readings`."""

    unit: Length
    device: Text | None = None
    readings: Annotated[list[Reading], Field(max_length=100_000)] = []


class Validation(OfStation):
    since: Text
    until: Text
    correction_m: Height | None = None
    final_correction_m: Height | None = None
    reject: bool = False


class Exclusion(OfStation):
    gauging: str
    excluded: bool


class Choice(OfStation):
    """A stored `curve`, or else the `gaugings` to fit and how."""

    curve: str | None = None
    gaugings: list[str] = []
    method: str = "bayesian"
    segments: int | None = None
    zero_stage: Height | None = None


class Preview(Choice):
    since: Text | None = None
    until: Text | None = None


class Confirmation(Choice):
    valid_from: Text | None = None
    publish: bool = False
