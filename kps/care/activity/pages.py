"""Activity on a patient's page."""

from datetime import datetime, timedelta

from kps.care.activity import figures
from kps.common.subjects import zone_of
from ontology import Patient
from ontology.activity import Activity, ActivityBout, DailyActivity, DailyBouts
from sib import Client, Finding, Table
from sib.web import Pages

pages = Pages("kps.care.activity")
_MIN_DAYS_SHOWN = timedelta(days=14)
# Whole records would take four times as long, and a month has thousands.
_INTERVALS = """SELECT ?start ?end ?kind { GRAPH $patient {
    ?i a sib:ActivityInterval ; sib:start ?start ; sib:end ?end ; sib:intensity ?kind
    FILTER(?end > $since && ?start < $until) } }"""


@pages.panel("Activity", Patient, order=20)
async def activity(
    sib: Client, patient: Patient, since: datetime, until: datetime
) -> Finding | None:
    first_day = min(since - timedelta(days=1), until - _MIN_DAYS_SHOWN)
    days = await sib.records(DailyActivity, subject=patient.id, since=first_day, until=until)
    if not days:
        return None
    # No bout outlasts its day, so one that reaches into the period began since the day before.
    earliest = since - timedelta(hours=25)
    intervals = await sib.query(_INTERVALS, patient=patient.iri, since=since, until=until)
    zone = zone_of(patient)

    def local(moment: datetime) -> str:
        return f"{max(moment, since).astimezone(zone):%Y-%m-%d %H:%M:%S}"

    shown = [(local(i["start"]), local(i["end"]), i["kind"]) for i in intervals]
    index = figures.daily_index([day.day for day in days], [day.index for day in days])
    drawn = [figures.band(shown, f"Time ({zone.key})"), index] if shown else [index]
    bouts = await sib.records(ActivityBout, subject=patient.id, since=earliest, until=until)
    if recent := [(local(b.start), local(b.end), b.activity.value) for b in bouts if b.end > since]:
        drawn.insert(-1, figures.band(recent, f"Time ({zone.key})", "Bouts"))
    totals = await sib.records(DailyBouts, subject=patient.id, since=first_day, until=until)
    rows = [(t.day, *(round(getattr(t, f"{a}_s") / 60) for a in Activity)) for t in totals[::-1]]
    tables = [Table("Minutes a day", ("day", *Activity), rows)] if rows else []
    return Finding(source=patient.id, figures=lambda: drawn, tables=tables)
