"""Defines, validates and stores a patient's alarm limits."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from kps.care.vitals.science.rules import NEWS2, SILENT, UNWORN, rule_set
from kps.common.subjects import patient_of
from ontology import SIB, Patient, properties
from ontology.alarm_rules import alarm_rules
from ontology.care import Limits
from ontology.documents import cache_per_ontology, stated
from ontology.limits import Limit, default_limits
from ontology.mapping import predicates
from sib import BadInput, Client


class Setting(NamedTuple):
    group: str
    label: str
    unit: str
    default: float
    least: float
    most: float


_OTHER_SETTINGS = {
    "spo2_scale": Setting("Oxygen saturation", "NEWS2 scale", "1 or 2", 1, 1, 2),
    UNWORN.name: Setting("Devices", UNWORN.label, "min", UNWORN.default, *UNWORN.settable),
    "silent_minutes": Setting("Devices", "Longest silence of a stream", "min", 10, 0.1, 10_080),
    "overdue_hours": Setting("Devices", "Longest wait for a spot reading", "h", 72, 1, 2160),
}
_FIELDS = tuple(
    name for name in predicates(Limits) if name not in ("subject", "off", "by", "time", "others")
)
"""The settings that are fields of `Limits`. All others are stored in its `others`."""
_SCALE_2_SPO2_LOW = 88


@cache_per_ontology
def settings() -> dict[str, Setting]:
    """Return all that can be set for a patient, by name."""
    return {name: _setting(limit) for name, limit in default_limits().items()} | _OTHER_SETTINGS


def _setting(limit: Limit) -> Setting:
    known = properties()[limit.observed_property]
    group = next(iter(stated(known.iri, SIB.limitGroup)), known.label[:1].upper() + known.label[1:])
    return Setting(group, limit.label, known.symbol, limit.default, *limit.settable)


def alarm_kinds() -> list[str]:
    """Return the kinds of alarm that can be switched off for a patient."""
    by_limit = (rule.kind for rule in rule_set().by_name.values())
    return [*dict.fromkeys((*by_limit, SILENT, NEWS2, *(r.kind for r in alarm_rules().values())))]


def effective_limits(limits: Limits | None) -> dict[str, Any]:
    """Return each limit's own or default value, and under `off` the disabled alarms."""
    return dict(with_defaults(stored_values(limits)))


def stored_values(limits: Limits | None) -> dict[str, Any]:
    """Return a patient's own values, whether or not a pack declares them now, and `off`."""
    if limits is None:
        return {}
    others = limits.others if isinstance(limits.others, dict) else {}
    values = others | {name: getattr(limits, name) for name in _FIELDS}
    numbers = {name: value for name, value in values.items() if type(value) in (int, float)}
    return {**numbers, "off": list(limits.off)}


def with_defaults(stored: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """Return the effective limits for the result of `stored_values`."""
    if not stored:
        return _with_defaults(())
    return _with_defaults(tuple({**stored, "off": tuple(stored["off"])}.items()))


@cache_per_ontology
def _with_defaults(stored: tuple[tuple[str, Any], ...]) -> Mapping[str, Any]:
    own = dict(stored)
    held = {name: own.get(name, setting.default) for name, setting in settings().items()}
    if own.get("spo2_scale") == 2:
        held["spo2_low"] = own.get("spo2_low", _SCALE_2_SPO2_LOW)
    for lower, upper in _neighbours():
        if lower.above and upper.stays_beyond and upper.name not in own:
            held[upper.name] = max(upper.default, round(held[lower.name] + upper.stays_beyond, 6))
    for lower, upper in reversed(_neighbours()):
        if not upper.above and lower.stays_beyond and lower.name not in own:
            held[lower.name] = min(lower.default, round(held[upper.name] - lower.stays_beyond, 6))
    return {**held, "off": list(own.get("off", ()))}


def _neighbours() -> list[tuple[Limit, Limit]]:
    """Return each limit with the next higher one of its property."""
    pairs = pairwise(default_limits().values())
    return [(low, high) for low, high in pairs if low.observed_property == high.observed_property]


def defaults_for(limits: Limits) -> dict[str, float]:
    """Return the value that each limit would have if it alone were reset.

    Some defaults depend on other limits.
    """
    stored = stored_values(limits)
    return {
        name: with_defaults({key: value for key, value in stored.items() if key != name})[name]
        for name in settings()
    }


def own_values(limits: Limits | None) -> dict[str, float]:
    stored = stored_values(limits)
    return {name: stored[name] for name in settings() if name in stored}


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
    fields = {name: values.pop(name) for name in (*_FIELDS, "off") if name in values}
    others = {**stored_values(limits), **values}.items()
    kept = {n: v for n, v in others if n not in (*_FIELDS, "off") and v is not None}
    limits = replace(limits, **fields, others=kept or None)
    held = effective_limits(limits)
    for lower, upper in ((low.name, high.name) for low, high in _neighbours()):
        if held[lower] >= held[upper]:
            raise BadInput(
                f"{_label(lower)} is {held[lower]:g}, and must be below "
                f"{_label(upper)}, which is {held[upper]:g}"
            )
    return limits


def _label(name: str) -> str:
    return f"{settings()[name].group}, {settings()[name].label.lower()} ({name})"


def _parse_value(name: str, given: object) -> float | None:
    if name not in settings():
        raise BadInput(f"there is no limit {name!r}; there are: {', '.join(settings())}, off")
    if given is None or str(given).strip() in ("", "default"):
        return None
    setting = settings()[name]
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
    if unknown := kinds - set(alarm_kinds()):
        known = ", ".join(alarm_kinds())
        raise BadInput(f"there is no alarm {min(unknown)!r} to switch off: {known}")
    return tuple(sorted(kinds))
