"""Falls on a patient's page."""

from datetime import datetime, timedelta

from kps.care.falls import figures
from kps.common.samples import fetch_samples
from kps.common.subjects import zone_of
from kps.common.timing import to_micros
from ontology import Patient
from ontology.falls import Fall, FallPrediction
from sib import Client, Finding, Table
from sib.web import Pages

pages = Pages("kps.care.falls")
_MAX_ROWS = 20
_BEFORE, _AFTER = timedelta(seconds=4), timedelta(seconds=6)


@pages.panel("Falls", Patient, order=15)
async def falls(sib: Client, patient: Patient, since: datetime, until: datetime) -> Finding | None:
    found = await sib.records(Fall, subject=patient.id, since=since, until=until, last=_MAX_ROWS)
    predicted = await sib.records(FallPrediction, subject=patient.id, since=since, until=until)
    if not found and not predicted:
        return None
    zone, rows, drawn = zone_of(patient), [], []
    for fall in reversed(found):
        leads = [(fall.start - each.start).total_seconds() for each in predicted]
        lead_ms = max((round(1000 * lead) for lead in leads if 0 < lead <= 1), default=None)
        down_s = round((fall.end - fall.start).total_seconds()) if fall.end else None
        rows.append(
            (fall.start.astimezone(zone), fall.impact_g, lead_ms, fall.outcome.value, down_s)
        )
    for fall in found[-1:]:
        chunk = await fetch_samples(
            sib, fall.derived_from[0], fall.start - _BEFORE, fall.start + _AFTER
        )
        near = [each.start - fall.start for each in predicted]
        marks = [each.total_seconds() for each in near if -_BEFORE <= each <= _AFTER]
        around = chunk.micros, chunk.values.reshape(-1, 3), to_micros(fall.start)
        titles = "The latest fall", "Seconds from the impact"
        drawn.append(figures.acceleration(*around, marks, [0], *titles))
    columns = ("time", "impact (g)", "predicted ahead (ms)", "outcome", "down for (s)")
    tables = [Table("Confirmed falls", columns, rows)] if rows else []
    if predicted:
        summary = [(len(predicted), predicted[-1].start.astimezone(zone))]
        tables.append(Table("Predictions, which call nobody", ("count", "latest"), summary))
    return Finding(source=patient.id, tables=tables, figures=lambda: drawn)
