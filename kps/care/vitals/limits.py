"""Defines, validates and stores a patient's alarm limits."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from kps.care.vitals.science.rules import KINDS
from kps.common.subjects import patient_of
from ontology import Patient
from ontology.care import Limits
from sib import BadInput, Client


class Setting(NamedTuple):
    group: str
    label: str
    unit: str
    default: float
    least: float
    most: float


# A reading that scores 3 in NEWS2 is beyond its default limit.
SETTINGS = {
    "heart_rate_floor": Setting("Heart rate", "Floor", "/min", 30, 10, 110),
    "heart_rate_low": Setting("Heart rate", "Lowest", "/min", 41, 20, 120),
    "heart_rate_high": Setting("Heart rate", "Highest at rest", "/min", 120, 50, 250),
    "heart_rate_ceiling": Setting("Heart rate", "Ceiling", "/min", 160, 60, 280),
    "breathing_rate_low": Setting("Breathing rate", "Lowest", "/min", 8.5, 2, 40),
    "breathing_rate_high": Setting("Breathing rate", "Highest at rest", "/min", 24, 10, 80),
    "breathing_rate_ceiling": Setting("Breathing rate", "Ceiling", "/min", 40, 15, 100),
    "systolic_floor": Setting("Blood pressure", "Systolic floor", "mmHg", 70, 40, 150),
    "systolic_low": Setting("Blood pressure", "Lowest systolic", "mmHg", 91, 50, 160),
    "systolic_high": Setting("Blood pressure", "Highest systolic", "mmHg", 180, 90, 280),
    "diastolic_high": Setting("Blood pressure", "Highest diastolic", "mmHg", 110, 50, 180),
    "temperature_low": Setting("Temperature", "Lowest", "°C", 35.1, 30, 37),
    "temperature_high": Setting("Temperature", "Highest", "°C", 38, 36, 43),
    "spo2_floor": Setting("Oxygen saturation", "Floor", "%", 80, 50, 95),
    "spo2_low": Setting("Oxygen saturation", "Lowest", "%", 92, 60, 98),
    "spo2_scale": Setting("Oxygen saturation", "NEWS2 scale", "1 or 2", 1, 1, 2),
    "weight_gain": Setting("Weight", "Greatest gain in three days", "kg", 2, 0.5, 20),
    "battery_low": Setting("Devices", "Lowest battery", "%", 15, 1, 80),
    "unworn_minutes": Setting("Devices", "Longest time unworn", "min", 30, 0.1, 10_080),
    "silent_minutes": Setting("Devices", "Longest silence of a stream", "min", 10, 0.1, 10_080),
    "overdue_hours": Setting("Devices", "Longest wait for a spot reading", "h", 72, 1, 2160),
}
_RISING = (
    ("spo2_floor", "spo2_low"),
    ("heart_rate_floor", "heart_rate_low", "heart_rate_high", "heart_rate_ceiling"),
    ("breathing_rate_low", "breathing_rate_high", "breathing_rate_ceiling"),
    ("systolic_floor", "systolic_low", "systolic_high"),
    ("temperature_low", "temperature_high"),
)
_SCALE_2_SPO2_LOW = 88
_FLOOR_BELOW = 5


def effective_limits(limits: Limits | None) -> dict[str, Any]:
    """Return each limit's own or default value, and under `off` the disabled alarms."""
    own = own_values(limits)
    defaults = {name: setting.default for name, setting in SETTINGS.items()}
    if own.get("spo2_scale") == 2:
        defaults["spo2_low"] = _SCALE_2_SPO2_LOW
    for floor in (name for name in SETTINGS if name.endswith("_floor")):
        low = {**defaults, **own}[floor.replace("_floor", "_low")]
        defaults[floor] = min(defaults[floor], low - _FLOOR_BELOW)
    return {**defaults, **own, "off": list(limits.off) if limits else []}


def defaults_for(limits: Limits) -> dict[str, float]:
    """Return the value that each limit would have if it alone were reset.

    Some defaults depend on other limits.
    """
    undone: dict[str, dict[str, Any]] = {name: {name: None} for name in SETTINGS}
    return {name: effective_limits(replace(limits, **undone[name]))[name] for name in SETTINGS}


def own_values(limits: Limits | None) -> dict[str, float]:
    return {name: v for name in SETTINGS if (v := getattr(limits, name, None)) is not None}


def to_json(held: Limits) -> dict[str, Any]:
    """Return the limits as the command and the API report them."""
    return {
        "subject": held.subject,
        "limits": effective_limits(held),
        "own": list(own_values(held)),
        "by": held.by,
        "time": held.time and held.time.isoformat(),
    }


async def fetch(sib: Client, subject: str) -> tuple[Patient, Limits]:
    """Fetch a patient and their own limits."""
    patient = await patient_of(sib, subject)
    blank = Limits(subject=subject)
    return patient, await sib.get(Limits, blank.iri) or blank


async def update(sib: Client, subject: str, changes: Mapping[str, Any], by: str | None) -> Limits:
    """Store the named limits, and leave the rest. None or empty text restores a default."""
    _, limits = await fetch(sib, subject)
    limits = replace(with_changes(limits, changes), by=by, time=await sib.now())
    await sib.publish(limits)
    return limits


def with_changes(limits: Limits, changes: Mapping[str, Any]) -> Limits:
    """Return the limits with the changes applied. Raise `BadInput` if they are invalid."""
    values: dict[str, Any] = {
        name: _parse_kinds(value) if name == "off" else _parse_value(name, value)
        for name, value in changes.items()
    }
    limits = replace(limits, **values)
    held = effective_limits(limits)
    for lower, upper in (pair for names in _RISING for pair in pairwise(names)):
        if held[lower] >= held[upper]:
            raise BadInput(
                f"{_label(lower)} is {held[lower]:g}, and must be below "
                f"{_label(upper)}, which is {held[upper]:g}"
            )
    return limits


def _label(name: str) -> str:
    return f"{SETTINGS[name].group}, {SETTINGS[name].label.lower()} ({name})"


def _parse_value(name: str, given: object) -> float | None:
    if name not in SETTINGS:
        raise BadInput(f"there is no limit {name!r}; there are: {', '.join(SETTINGS)}, off")
    if given is None or str(given).strip() in ("", "default"):
        return None
    setting = SETTINGS[name]
    try:
        value = float(str(given).replace(",", "."))
    except ValueError:
        value = math.nan
    if not setting.least <= value <= setting.most or (name == "spo2_scale" and value % 1):
        span = f"a number from {setting.least:g} to {setting.most:g} {setting.unit}"
        wanted = setting.unit if name == "spo2_scale" else span
        raise BadInput(f"{_label(name)} must be {wanted}, not {str(given)[:40]!r}")
    return int(value) if name == "spo2_scale" else value


def _parse_kinds(given: object) -> tuple[str, ...]:
    listed = given if isinstance(given, list | tuple) else str(given or "").split(",")
    kinds = {str(kind).strip() for kind in listed} - {"", "default", "none"}
    if unknown := kinds - set(KINDS):
        raise BadInput(f"there is no alarm {min(unknown)!r} to switch off: {', '.join(KINDS)}")
    return tuple(sorted(kinds))
