"""Enrols and assigns devices, and lists unassigned readings."""

import json
from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from adapters.devices.connections import KINDS, connection_of
from adapters.enrolment import subjects
from adapters.enrolment.entries import AssignmentEntry, DeviceEntry
from adapters.enrolment.timeline import with_correction, with_period
from ontology import Assignment, Device, Iri, Stream, time_zone
from ontology.devices import device_id, holder, names
from sib import BadInput, Client, Conflict, NotFound, to_datetime

_WAITING = """SELECT ?device (COUNT(*) AS ?count) (MIN(?time) AS ?first) (MAX(?time) AS ?last) {
    GRAPH <urn:sibilla:graph:unassigned> {
        ?reading sosa:madeBySensor ?device ; sosa:resultTime ?time .
        FILTER NOT EXISTS { ?reading prov:wasDerivedFrom [] } }
} GROUP BY ?device"""


@dataclass(frozen=True)
class Waiting:
    """A summary of one device's unassigned readings."""

    device: str
    readings: int
    samples: int
    first: datetime
    last: datetime


async def find(sib: Client, name: str) -> Device | None:
    """Return the device with this id, serial number or MAC address, if any."""
    if found := await sib.get(Device, Device(id=name).iri):
        return found
    matches = await sib.records(Device, serial_number=name)
    with suppress(ValueError):
        mac_address = Device(id=name, mac_address=name).mac_address
        matches += await sib.records(Device, mac_address=mac_address)
    return matches[0] if matches else None


async def enrol(sib: Client, entry: DeviceEntry, *, edit: bool = False) -> Device:
    fields, before = entry.model_dump(exclude_unset=True), None
    if edit:
        if (before := await find(sib, entry.id or "")) is None:
            raise NotFound(f"there is no device {entry.id!r}: check the id, or enrol it first")
        fields = as_dict(before) | fields | {"id": before.id}
    try:
        json.dumps(entry.connection, allow_nan=False, ensure_ascii=False).encode()
        fields["id"] = fields.get("id") or ""
        device = Device(**fields)
    except (ValueError, RecursionError) as error:
        raise BadInput(str(error)) from None
    id_ = device.id or device.mac_address or device.serial_number
    if not id_:
        raise BadInput("a device needs an id, a MAC address or a serial number")
    device = replace(device, iri=Iri(""), id=id_)
    # Refuse an unknown kind as a typo, unless another adapter already gave it to the device.
    if device.kind in KINDS or device.kind not in (None, before and before.kind):
        connection_of(device)
    elif entry.connection and device.kind is None:
        raise BadInput(f"a connection needs a kind: one of {', '.join(KINDS)}")
    if device.kind == "aandd" and not (device.serial_number or device.mac_address):
        raise BadInput("an A&D device is known by its serial number or MAC address: give one")
    for name in names(device):
        other = await find(sib, name)
        if other and not (edit and other.id == device.id):
            raise Conflict(f"{name!r} is already enrolled, as the device {other.id!r}")
    await sib.publish(device)
    return device


async def assignments_of(sib: Client, name: str) -> list[Assignment]:
    device = await find(sib, name)
    return await sib.records(Assignment, device=device.iri) if device else []


async def assign(sib: Client, entry: AssignmentEntry) -> list[Assignment]:
    """Assign or release a device for a period, and return all its assignments."""
    device = await find(sib, entry.device)
    batch, now = sib.batch(), await sib.now()
    if device is None:
        if not any(each.device == entry.device for each in await waiting(sib)):
            raise NotFound(f"there is no device {entry.device!r}: enrol it first")
        batch.publish(device := Device(id=entry.device), only_if_new=True)
    before = await sib.records(Assignment, device=device.iri)
    subject_id = (
        entry.subject or holder(before, now) or next((a.subject for a in before[::-1]), None)
    )
    zone = time_zone((subject_id and (await subjects.find(sib, subject_id)).time_zone) or "UTC")
    since, until = (
        moment and (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)
        for moment in (entry.since, entry.until)
    )
    if until is not None and until <= (since or now):
        raise BadInput("the period ends before it starts: give an earlier start or a later end")
    after = with_correction(before, entry.subject, since, until, now) if since else None
    if after is None:
        after = with_period(before, device.iri, entry.subject, since or now, until)
    batch.withdraw(*{each.iri for each in before} - {each.iri for each in after})
    batch.publish(*(each for each in after if each not in before))
    if batch.steps:
        await batch.commit()
    return after


async def listed(sib: Client) -> list[dict[str, Any]]:
    """List each device with its assignments, its present holder, and whether it is in use.

    The settings of a device that is with a subject outside the caller's grant are left out.
    """
    elsewhere = await sib.devices_in_use_elsewhere()
    now, assignments = await sib.now(), defaultdict(list)
    for assignment in await sib.records(Assignment):
        assignments[assignment.device].append(assignment)
    return [
        as_dict(replace(device, connection=None) if device.iri in elsewhere else device)
        | {"subject": (subject := holder(assignments[device.iri], now))}
        | {"in_use": bool(subject) or device.iri in elsewhere}
        | {"assignments": [period(each) for each in assignments[device.iri]]}
        for device in await sib.records(Device)
    ]


async def waiting(sib: Client) -> list[Waiting]:
    parts: dict[Any, list[tuple[Any, ...]]] = defaultdict(list)
    for row in await sib.query(_WAITING):
        parts[row["device"]].append((row["count"], 0, row["first"], row["last"]))
    for stream in await sib.records(Stream, subject=None):
        with suppress(NotFound):  # it has just been assigned
            async for chunk in sib.chunks(stream.iri):
                times = chunk.times[~np.isnan(chunk.values.reshape(len(chunk), -1)).all(axis=1)]
                if stream.device and len(times):
                    span = to_datetime(times[0]), to_datetime(times[-1])
                    parts[stream.device].append((0, len(times), *span))
    found = []
    for device, each in sorted(parts.items()):
        readings, samples, firsts, lasts = zip(*each, strict=True)
        found.append(
            Waiting(device_id(device), sum(readings), sum(samples), min(firsts), max(lasts))
        )
    return found


def as_dict(device: Device) -> dict[str, Any]:
    return {name: value for name, value in asdict(device).items() if name != "iri"}


def period(assignment: Assignment) -> dict[str, Any]:
    return {"subject": assignment.subject, "since": assignment.start, "until": assignment.end}
