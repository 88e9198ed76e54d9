"""The REST routes for enrolment."""

from typing import Any

from fastapi import APIRouter

from adapters.enrolment import inventory, subjects
from adapters.enrolment.entries import AssignmentEntry, DeviceEntry, PatientEntry, StationEntry
from ontology import Patient, Station
from sib.web import Caller

router = APIRouter(prefix="/api")
Json = dict[str, Any]


@router.get("/patients")
async def list_patients(sib: Caller) -> list[Json]:
    return [subjects.as_dict(each) for each in await sib.records(Patient)]


@router.post("/patients", status_code=201)
async def enrol_patient(sib: Caller, entry: PatientEntry) -> Json:
    return subjects.as_dict(await subjects.enrol(sib, entry))


@router.patch("/patients")
async def edit_patient(sib: Caller, entry: PatientEntry) -> Json:
    return subjects.as_dict(await subjects.enrol(sib, entry, edit=True))


@router.get("/stations")
async def list_stations(sib: Caller) -> list[Json]:
    return [subjects.as_dict(each) for each in await sib.records(Station)]


@router.post("/stations", status_code=201)
async def enrol_station(sib: Caller, entry: StationEntry) -> Json:
    return subjects.as_dict(await subjects.enrol(sib, entry))


@router.patch("/stations")
async def edit_station(sib: Caller, entry: StationEntry) -> Json:
    return subjects.as_dict(await subjects.enrol(sib, entry, edit=True))


@router.get("/devices")
async def list_devices(sib: Caller) -> list[Json]:
    """List the inventory, with the assignments that the caller may see."""
    return await inventory.listed(sib)


@router.post("/devices", status_code=201)
async def enrol_device(sib: Caller, entry: DeviceEntry) -> Json:
    return inventory.as_dict(await inventory.enrol(sib, entry))


@router.patch("/devices")
async def edit_device(sib: Caller, entry: DeviceEntry) -> Json:
    return inventory.as_dict(await inventory.enrol(sib, entry, edit=True))


@router.post("/assignments")
async def assign_device(sib: Caller, entry: AssignmentEntry) -> list[Json]:
    """Assign or release a device, or correct a past period. Return all its assignments."""
    return [inventory.period(each) for each in await inventory.assign(sib, entry)]


@router.get("/unassigned")
async def list_unassigned(sib: Caller) -> list[inventory.Waiting]:
    """List the readings that are waiting for their device to be assigned."""
    return await inventory.waiting(sib)
