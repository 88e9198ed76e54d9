"""Reads a patient's visits from the space, and shows the change across them."""

from dataclasses import dataclass
from datetime import UTC, datetime
from statistics import fmean
from urllib.parse import urlencode

from kps.biosignals.frp import figures
from kps.biosignals.frp.science.rules import Rules
from kps.common.subjects import format_local
from ontology import Patient
from ontology.frp import (
    BackHistory,
    BackillScore,
    BackPainRating,
    FrpAssessment,
    FrpEvent,
    FrpVisualVerdict,
    Muscle,
)
from sib import Client, Finding, Link, Table


@dataclass(frozen=True)
class Visit:
    assessment: FrpAssessment
    events: dict[tuple[Muscle, int], FrpEvent]
    by_eye: dict[tuple[Muscle, int], FrpVisualVerdict]
    history: BackHistory | None
    pain: BackPainRating | None
    backill: BackillScore | None

    def mean_ratio(self, muscle: Muscle) -> float | None:
        ratios = [event.ratio for event in self.events.values() if event.muscle is muscle]
        return round(fmean(ratios), 2) if ratios else None


async def visits_of(client: Client, subject: str) -> list[Visit]:
    """Fetch a patient's visits, the earliest first."""
    assessments = await client.records(FrpAssessment, subject=subject)
    if not assessments:
        return []
    events = await client.records(FrpEvent, subject=subject)
    verdicts = await client.records(FrpVisualVerdict, subject=subject)
    histories = {each.start: each for each in await client.records(BackHistory, subject=subject)}
    pains = {each.start: each for each in await client.records(BackPainRating, subject=subject)}
    scores = {each.start: each for each in await client.records(BackillScore, subject=subject)}
    return [
        Visit(
            each,
            {(e.muscle, e.cycle): e for e in events if e.assessment == each.iri},
            {(v.muscle, v.cycle): v for v in verdicts if v.start == each.start},
            histories.get(each.start),
            pains.get(each.start),
            scores.get(each.start),
        )
        for each in assessments
    ]


def visit_url(path: str, subject: str, start: datetime) -> str:
    return f"{path}?{urlencode({'subject': subject, 'start': start.astimezone(UTC).isoformat()})}"


def trend_finding(visits: list[Visit], patient: Patient) -> Finding:
    rows, earlier = [], None
    for visit in visits:
        found = visit.assessment
        rows.append(
            [
                Link(
                    format_local(found.start, patient),
                    visit_url("/frp/visit", patient.id, found.start),
                ),
                f"{found.events_present} of {found.events}",
                f"{found.mean_ratio:.2f}",
                None if earlier is None else f"{found.mean_ratio - earlier:+.2f}",
                visit.pain and visit.pain.usual,
                visit.backill and visit.backill.total,
            ]
        )
        earlier = found.mean_ratio
    columns = ("Visit", "Relaxation present", "Mean ratio", "Change", "Usual pain", "Backill")
    threshold = (visits[-1].assessment.parameters or {}).get("threshold", Rules.threshold)
    ratios = {muscle: [visit.mean_ratio(muscle) for visit in visits] for muscle in Muscle}
    plot = figures.change_plot([str(row[0]) for row in rows], ratios, threshold)
    return Finding(
        source=patient.id,
        tables=[Table("", columns, rows)],
        figures=lambda: [plot] if len(visits) > 1 else [],
    )
