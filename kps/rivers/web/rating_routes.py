"""The routes behind the curve workbench."""

import math
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np
from fastapi import APIRouter

from kps.common.subjects import zone_of
from kps.common.timing import SECOND, to_micros
from kps.rivers import figures
from kps.rivers.common.curves import points_of
from kps.rivers.common.readings import working_stage
from kps.rivers.operations import official, stations
from kps.rivers.operations.workbench import Trial, Workbench
from kps.rivers.rating import summary
from kps.rivers.science.rating.shifts import TOLERANCE, difference
from kps.rivers.web import schemas
from ontology import Station
from ontology.rivers import CrossSection
from sib import Client
from sib.web import Caller, Viewer

router = APIRouter(prefix="/api/rivers", tags=["rivers"])
_SHOWN = timedelta(days=122)


async def _trial(sib: Client, bench: Workbench, body: schemas.Choice) -> Trial:
    if body.curve:
        return bench.stored(await official.curve_named(sib, body.station, body.curve))
    return await bench.tried(sib, body.gaugings, body.method, body.segments, body.zero_stage)


@router.post("/fit")
async def preview(sib: Caller, body: schemas.Preview) -> dict[str, Any]:
    """Return a curve with its equations, figures and proposed start. Nothing is stored."""
    station = await stations.station_of(sib, body.station)
    bench, zone = await Workbench.of(sib, body.station), zone_of(station)
    trial = await _trial(sib, bench, body)
    curve, old = trial.fit.curve, trial.old.curve if trial.old else None
    points, outliers = points_of(bench.gaugings), np.zeros(len(trial.used), dtype=bool)
    outliers[trial.used] = trial.fit.outliers
    shown = curve, points, trial.used, outliers
    section = await sib.get(CrossSection, CrossSection(subject=body.station, points=[]).iri)
    since, until = await _period(sib, station, body, trial.record.valid_from)
    stage = await working_stage(sib, body.station, to_micros(since), to_micros(until))
    drawn = {
        "linear": figures.rating(*shown, old=old, section=section.points if section else None),
        "logarithmic": figures.rating(*shown, old=old, logarithmic=True),
        "residuals": figures.residuals(*shown) if trial.used.any() else None,
        "comparison": figures.comparison(
            old, curve, stage.times / SECOND, stage.values, points, zone
        )
        if len(stage)
        else None,
    }
    errors = summary.errors(trial.fit, points[trial.used]) if trial.used.any() else {}
    answer = {
        "segments": summary.equations(curve),
        **errors,
        "notes": _notes(trial, bench),
        "valid_from": trial.record.valid_from and _local(trial.record.valid_from, zone),
        "since": _local(since, zone),
        "until": _local(until, zone),
        "figures": drawn,
    }
    return dict(_plain(answer))


async def _period(
    sib: Client, station: Station, body: schemas.Preview, moment: datetime | None
) -> tuple[datetime, datetime]:
    """Return the period to plot: the last four months, or those around an earlier change."""
    until = await sib.now()
    if moment and moment < until - _SHOWN:
        until = moment + _SHOWN / 2
    until = stations.parse_time(station, body.until) if body.until else until
    return stations.parse_time(station, body.since) if body.since else until - _SHOWN, until


def _notes(trial: Trial, bench: Workbench) -> list[str]:
    points, curve = points_of(bench.gaugings)[trial.used], trial.fit.curve
    notes = [trial.record.note] if trial.record.note else []
    if trial.record.method in summary.METHODS:
        notes += summary.warnings(trial.fit, points)
    if trial.old:
        stages = points.stage if len(points) else np.linspace(curve.lowest, curve.highest)
        if difference(trial.old.curve, curve, stages).max() < TOLERANCE:
            notes.append("It differs from the old curve by less than 5 %: keep the old one.")
    return notes


def _local(moment: datetime, zone: tzinfo) -> str:
    return moment.astimezone(zone).isoformat()


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@router.post("/curves")
async def confirm(sib: Caller, by: Viewer, body: schemas.Confirmation) -> dict[str, str]:
    """Put a curve in use, or publish it. Discharges from then on are recomputed."""
    station = await stations.station_of(sib, body.station)
    trial = await _trial(sib, await Workbench.of(sib, body.station), body)
    moment = stations.parse_time(station, body.valid_from) if body.valid_from else None
    curve = await official.confirm(sib, trial.record, moment, by, publish=body.publish)
    return {"curve": official.short_name(curve)}


@router.delete("/curves")
async def withdraw(sib: Caller, station: str, curve: str) -> dict[str, str]:
    """Withdraw a draft or a curve in use. A published curve cannot be withdrawn."""
    await stations.station_of(sib, station)
    await official.withdraw(sib, await official.curve_named(sib, station, curve))
    return {"withdrawn": curve}
