"""Routes for what comes from the field: stations, readings, and gaugings; and the yearbook."""

from datetime import UTC, datetime, timedelta
from typing import Annotated
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, File, Form, Response, UploadFile

from kps.rivers.common.curves import curve_periods, points_of
from kps.rivers.operations import export, gaugings, stations
from kps.rivers.science.rating.shifts import excess
from kps.rivers.web import schemas
from ontology import SIB, Device, Station, Stream
from ontology.rivers import Gauging, RatingCurve
from sib import BadInput, Chunk, Client, NotFound
from sib.web import Caller, Viewer

router = APIRouter(prefix="/api/rivers", tags=["rivers"])

_READ = {"stage": SIB.Stage, "distance": SIB.SensorDistance, "staff": SIB.StaffStage}
_EARLIEST = datetime(1801, 1, 1, tzinfo=UTC)
Field = Annotated[str, Form(max_length=2000)]


@router.post("/stations")
async def describe_station(sib: Caller, body: schemas.Description) -> dict[str, str]:
    """Add a river gauge, or change the fields that are given."""
    changes = body.model_dump(exclude_unset=True, exclude={"station"})
    await stations.save_station(sib, body.station, changes)
    return {"station": body.station}


@router.post("/sensors")
async def mount_sensor(sib: Caller, body: schemas.Mounting) -> dict[str, str]:
    """Set a sensor's height over the gauge datum."""
    made = await stations.mount(
        sib, body.station, body.device, body.height_m, body.spare, body.since
    )
    return {"sensor": made.iri}


@router.post("/readings")
async def add_readings(sib: Caller, body: schemas.Readings) -> dict[str, int]:
    """Store live stages, sensor distances or staff readings. The default time is now."""
    now, batch, count = await sib.now(), sib.batch(), 0
    if any(each.time is None for each in body.readings):
        raise BadInput("each of `readings` needs its time")
    if any(
        not _EARLIEST < (r.time or now) < now + timedelta(days=1) for r in (body, *body.readings)
    ):
        raise BadInput("a reading is dated more than a day ahead, or before 1801: check the clock")
    device = Device(id=body.device).iri if body.device else None
    try:
        batch.publish(Station(id=body.station), only_if_new=True)
    except ValueError as error:
        raise BadInput(str(error)) from None
    for name, observed in _READ.items():
        given = {r.time or now: getattr(r, name) for r in (body, *body.readings)}
        if times := sorted(time for time, value in given.items() if value is not None):
            stream = Stream(subject=body.station, observed_property=observed, device=device)
            values = np.array([given[time] for time in times]) * schemas.LENGTHS[body.unit]
            batch.publish(stream, Chunk(stream.iri, times, values.round(9)))
            count += len(times)
    if not count:
        raise BadInput("give a `stage`, a `distance` or a `staff` reading")
    await batch.commit()
    return {"stored": count}


@router.post("/validations")
async def validate(sib: Caller, by: Viewer, body: schemas.Validation) -> dict[str, int]:
    """Accept, correct or reject a period's stages. The raw ones are kept."""
    first, last = body.correction_m or 0, body.final_correction_m
    corrections = first, first if last is None else last
    period = body.since, body.until
    count = await stations.validate(sib, body.station, period, by, corrections, reject=body.reject)
    return {"readings": count}


@router.post("/gaugings")
async def add_gauging(
    sib: Caller,
    station: Field,
    time: Field,
    discharge: Field,
    stage_unit: Annotated[schemas.Length, Form()],
    discharge_unit: Annotated[schemas.Flow, Form()],
    staff: Field = "",
    sensor: Field = "",
    uncertainty: Field = "",
    instrument: Field = "",
    note: Field = "",
    photos: Annotated[list[UploadFile | str] | None, File()] = None,
) -> dict[str, str]:
    """Store a gauging from a form. `uncertainty` is in percent, at 95 %."""
    measured = stations.parse_time(await stations.station_of(sib, station), time)
    if measured > await sib.now() + timedelta(minutes=10):
        raise BadInput("the gauging is dated in the future: check its day and time")
    by_staff = _number("staff stage", staff, schemas.LENGTHS[stage_unit])
    by_sensor = _number("sensor stage", sensor, schemas.LENGTHS[stage_unit])
    stage = by_sensor if by_staff is None else by_staff
    flow = _number("discharge", discharge, schemas.FLOWS[discharge_unit])
    share = _number("uncertainty", uncertainty, 0.01)
    if stage is None or flow is None or flow < 0:
        raise BadInput("give the staff or the sensor stage, and a discharge of 0 or more")
    if share is not None and not 0 < share <= 1:
        raise BadInput("the uncertainty is a percentage above 0, and at most 100")
    gauging = Gauging(
        subject=station,
        measured=measured,
        stage=stage,
        sensor_stage=None if by_staff is None else by_sensor,
        discharge=flow,
        uncertainty=share,
        instrument=instrument.strip() or None,
        note=note.strip() or None,
    )
    files = [each for each in photos or () if not isinstance(each, str) and each.size]
    await gaugings.add(sib, gauging, [await f.read(gaugings.MAX_PHOTO_BYTES + 1) for f in files])
    return {"gauging": gauging.iri, "message": f"Saved. {await _check_against_curve(sib, gauging)}"}


def _number(name: str, text: str, factor: float) -> float | None:
    if not text.strip():
        return None
    try:
        if abs(value := float(text.replace(",", ".").replace("−", "-"))) <= 1e7:
            return float(f"{value * factor:.10g}")
    except ValueError:
        pass
    raise BadInput(f"the {name}, {text[:40]!r}, must be a number such as 1.25")


async def _check_against_curve(sib: Client, gauging: Gauging) -> str:
    """Say whether a gauging agrees with the curve, so that it can be repeated on the spot."""
    terms = curve_periods(await sib.records(RatingCurve, subject=gauging.subject))
    for curve in (term.curve for term in terms if gauging.measured in term):
        rated = float(curve.discharge(gauging.stage))
        said = f"The curve gives {rated:.4g} m³/s"
        said += f", and this is {gauging.discharge / rated - 1:+.1%} off" if rated else ""
        agrees = abs(excess(curve, points_of([gauging]))[0]) <= 1
        return said + (": they agree." if agrees else ": they disagree. Measure again if you can.")
    return "No curve is in use to check it against."


@router.post("/exclusions")
async def exclude_gauging(sib: Caller, by: Viewer, body: schemas.Exclusion) -> dict[str, bool]:
    await gaugings.exclude(sib, body.station, body.gauging, by, excluded=body.excluded)
    return {"excluded": body.excluded}


@router.delete("/gaugings")
async def delete_gauging(sib: Caller, station: str, gauging: str) -> dict[str, str]:
    await gaugings.delete(sib, station, gauging)
    return {"deleted": gauging}


@router.get("/photo", response_class=Response)
async def photo(sib: Caller, station: str, file: str) -> Response:
    content = await sib.attachment(station, file)
    if (kind := gaugings.picture_format(content)) is None:
        raise NotFound(f"{file!r} is no photo")
    return Response(
        content, media_type=f"image/{kind}", headers={"X-Content-Type-Options": "nosniff"}
    )


@router.get("/yearbook", response_class=Response)
async def export_yearbook(sib: Caller, station: str, year: int) -> Response:
    """Return a year's daily, monthly and annual means and extremes, as CSV."""
    await stations.station_of(sib, station)
    name = quote(f"{station}-{year}.csv", safe="")
    return Response(
        "\ufeff" + await export.yearbook(sib, station, year),
        media_type="text/csv",
        headers={"Content-Disposition": f"attachment; filename*=UTF-8''{name}"},
    )
