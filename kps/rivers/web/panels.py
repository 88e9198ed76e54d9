"""A river on its station's page."""

from datetime import datetime, timedelta
from urllib.parse import urlencode

import numpy as np

from kps.common.subjects import zone_of
from kps.common.timing import SECOND, to_micros
from kps.rivers import figures
from kps.rivers.common.readings import discharge_stream, fetch_readings, fetch_table, working_stage
from kps.rivers.flood.messages import thresholds_of
from kps.rivers.operations.stations import gauge_of
from ontology import Station
from ontology.rivers import DailyFlow, RiverState, StageFault
from sib import Client, Finding, Link, Table

_DAYS_SHOWN = 7
_FAULTS_SHOWN = 20
_IS_GAUGE = """ASK { GRAPH $station {
    VALUES ?kind { sib:RiverGauge sib:RiverState sib:RatingCurve sib:Gauging } ?r a ?kind } }"""


def _link(text: str, path: str, **query: object) -> Link:
    return Link(text, f"{path}?{urlencode(query)}")


async def river(sib: Client, station: Station, since: datetime, until: datetime) -> Finding | None:
    id_, zone = station.id, zone_of(station)
    states = await sib.records(RiverState, subject=id_)
    if not (await sib.query(_IS_GAUGE, station=station.iri))[0]["boolean"]:
        return None
    notes = []
    if states and states[0].measured < since:
        since, until = (
            states[0].measured - (until - since),
            states[0].measured + timedelta(seconds=1),
        )
        notes.append("There is no newer reading than those shown.")
    period = to_micros(since), to_micros(until)
    series = {
        f"raw {(device or '').rpartition(':')[2]}".strip(): (raw.times / SECOND, raw.values)
        for device, raw in (await fetch_readings(sib, id_, *period)).sensors
    }
    stage = await working_stage(sib, id_, *period)
    series["working stage"] = stage.times / SECOND, stage.values
    times, flows = await fetch_table(sib, discharge_stream(id_), *period)
    thresholds = thresholds_of(await gauge_of(sib, id_))
    drawn = [figures.stages(series, thresholds, zone)] if len(stage) else []
    if np.isfinite(flows).any():
        drawn.append(figures.hydrograph(times / SECOND, flows, zone))
    elif len(stage):
        notes.append("No rating curve is in use for this period, so there is no discharge.")
    if not thresholds:
        notes.append("The station has no thresholds, so it warns only of a fast rise or silence.")
    now = [
        (
            each.measured.astimezone(zone),
            f"{each.stage:.2f}",
            "; ".join(filter(None, [each.flow.value, each.alert, "silent" * each.silent])),
            f"{each.rise_m:.2f}",
        )
        for each in states
    ]
    links = (
        _link("Rating curve", "/rivers/curve", station=id_),
        _link("Add a gauging", "/rivers/gauging", station=id_),
        _link("Settings, validation and yearbook", "/rivers/station", station=id_),
    )
    tables = [
        Table("", ("measured", "stage (m)", "state", "rise in the hour (m)"), now),
        Table("", ("Go to", "", ""), [links]),
    ]
    return Finding(
        source=id_, notes=notes, figures=lambda: drawn, tables=[t for t in tables if t.rows]
    )


async def record(sib: Client, station: Station, since: datetime, until: datetime) -> Finding | None:
    zone = zone_of(station)

    def clock(moment: datetime | None) -> str | None:
        return f"{moment.astimezone(zone):%H:%M}" if moment else None

    days = [
        (
            *(day.day, f"{day.mean_stage:.2f}", day.mean),
            *(day.minimum, clock(day.minimum_at), day.maximum, clock(day.maximum_at)),
            f"{day.coverage:.0%}",
            ", ".join(day.flags),
        )
        for day in await sib.records(DailyFlow, subject=station.id, last=_DAYS_SHOWN)
    ]
    faults = [
        (
            each.start.astimezone(zone),
            each.fault.value,
            each.device and each.device.rpartition(":")[2],
            each.size_m,
        )
        for each in await sib.records(StageFault, subject=station.id, last=_FAULTS_SHOWN)
    ]
    columns = (
        "day",
        "stage (m)",
        "mean (m³/s)",
        "least (m³/s)",
        "at",
        "peak (m³/s)",
        "at",
        "covered",
        "",
    )
    tables = [
        Table(f"The latest days ({zone})", columns, days[::-1]),
        Table("The latest faults", ("from", "fault", "sensor", "too high by (m)"), faults[::-1]),
    ]
    return (
        Finding(source=station.id, tables=[t for t in tables if t.rows]) if days or faults else None
    )
