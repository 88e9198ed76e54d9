"""The state of every river gauge at a glance."""

from datetime import timedelta
from typing import Any

import numpy as np

from kps.common.timing import to_micros
from kps.rivers.common.readings import discharge_stream, fetch_table
from kps.rivers.science.stage_quality import HOUR
from ontology.rivers import RiverState
from sib import Client

_STATIONS = """SELECT ?id ?name ?river ?position ?zone {
    { SELECT DISTINCT ?s {
        VALUES ?kind { sib:RiverGauge sib:RiverState sib:RatingCurve sib:Gauging }
        ?r a ?kind ; sib:subject ?s } }
    ?s a sib:Station ; sib:id ?id .
    OPTIONAL { ?s rdfs:label ?name } OPTIONAL { ?s sib:position ?position }
    OPTIONAL { ?s sib:timeZone ?zone }
    OPTIONAL { ?g sib:riverName ?river ; sib:subject ?s } }"""
_TO_DO = """SELECT DISTINCT ?id ?what {
    { ?c sib:curveStatus "draft" ; sib:subject ?s BIND("draft curve" AS ?what) }
    UNION { ?f sib:stageFault ?what ; sib:subject ?s ; sib:start ?start FILTER(?start >= $since) }
    ?s sib:id ?id } ORDER BY ?what"""
_RECENT = timedelta(days=30)
_WORST_FIRST = ("danger", "warning", "attention", None)


async def gauges(sib: Client) -> list[dict[str, Any]]:
    """Return every gauge, the worst first. `to_do` lists draft curves and 30 days' faults."""
    states = {each.subject: each for each in await sib.records(RiverState)}
    to_do = await sib.query(_TO_DO, since=await sib.now() - _RECENT)
    found = []
    for row in await sib.query(_STATIONS):
        state = states.get(row["id"])
        fields = ("measured", "stage", "flow", "alert", "rise_m", "silent")
        found.append(
            {
                "station": row["id"],
                "name": row["name"] or row["id"],
                "river": row["river"],
                "time_zone": row["zone"] or "UTC",
                **{name: getattr(state, name, None) for name in fields},
                **await _discharge(sib, state),
                "to_do": [each["what"] for each in to_do if each["id"] == row["id"]]
                + ["no position"] * (row["position"] is None),
            }
        )
    return sorted(found, key=lambda g: (_WORST_FIRST.index(g["alert"]), not g["silent"], g["name"]))


async def _discharge(sib: Client, state: RiverState | None) -> dict[str, Any]:
    if state:
        end = to_micros(state.measured) + 1
        _, flows = await fetch_table(sib, discharge_stream(state.subject), end - HOUR, end)
        if len(flows) and np.isfinite(flows[-1, 0]):
            return {"discharge": float(flows[-1, 0]), "extrapolated": bool(flows[-1, 3])}
    return {"discharge": None, "extrapolated": None}
