"""One visit's page, its forms and its printable report."""

import asyncio
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response
from pydantic import AwareDatetime

from kps.biosignals.common.period import Period
from kps.biosignals.frp import figures
from kps.biosignals.frp.analysis import cycle_table
from kps.biosignals.frp.processor import assess_period
from kps.biosignals.frp.science.phases import PHASES
from kps.biosignals.frp.visits import forms, uploads
from kps.biosignals.frp.visits.history import Visit, trend_finding, visit_url, visits_of
from kps.common.subjects import format_local, patient_of
from ontology import Patient
from ontology.biosignals import UnanalysedPeriod
from ontology.frp import FrpVisualVerdict, Muscle, PainGroup
from sib import BadInput, NotFound
from sib.web import Caller, Pages, Viewer

_posts = APIRouter(prefix="/frp/visit", include_in_schema=False)


@dataclass(frozen=True)
class _VisitRequest:
    patient: Patient
    start: datetime
    visits: list[Visit]
    """The visits up to the requested one, so that later visits do not change its report."""

    @property
    def found(self) -> bool:
        return bool(self.visits) and self.visits[-1].assessment.start == self.start

    @property
    def visit(self) -> Visit:
        if not self.found:
            raise NotFound("this patient has no assessed test at that time")
        return self.visits[-1]

    def address(self, path: str = "/frp/visit") -> str:
        return visit_url(path, self.patient.id, self.start)

    def signed(self, by: str) -> dict[str, Any]:
        return {"subject": self.patient.id, "start": self.visit.assessment.start, "by": by}

    def back_to(self, section: str) -> Response:
        return RedirectResponse(f"{self.address()}&saved={section}#{section}", 303)


async def _asked(sib: Caller, subject: str, start: AwareDatetime) -> _VisitRequest:
    patient = await patient_of(sib, subject)
    if not 1800 < start.year < 2200:
        raise NotFound("this patient has no test at that time")
    visits = [each for each in await visits_of(sib, subject) if each.assessment.start <= start]
    return _VisitRequest(patient, start, visits)


async def _answers(request: Request) -> forms.Answers:
    form = await request.form()
    return {key: [each for each in form.getlist(key) if isinstance(each, str)] for key in form}


VisitRequest = Annotated[_VisitRequest, Depends(_asked)]
Answered = Annotated[forms.Answers, Depends(_answers)]


def add_to(pages: Pages) -> None:
    @pages.router.get("/frp/visit", include_in_schema=False)
    async def visit(
        request: Request, sib: Caller, asked: VisitRequest, saved: str = ""
    ) -> HTMLResponse:
        subject = asked.patient.id
        uploaded = bool(await uploads.uploaded_streams(sib, subject, asked.start))
        if uploaded and not asked.found:
            problems = await sib.records(UnanalysedPeriod, subject=subject, start=asked.start)
            return pages.render(request, "waiting.html", asked=asked, problems=problems)
        shown = await _shown(sib, asked)
        return pages.render(request, "visit.html", uploaded=uploaded, saved=saved, **shown)

    @pages.router.get("/frp/report", include_in_schema=False)
    async def report(request: Request, sib: Caller, asked: VisitRequest) -> HTMLResponse:
        return pages.render(request, "report.html", **await _shown(sib, asked))

    pages.router.include_router(_posts)


async def _shown(sib: Caller, asked: _VisitRequest) -> dict[str, Any]:
    stored = asked.visit.assessment
    period = await Period.read(
        sib, stored.subject, None, stored.derived_from, stored.start, stored.end
    )

    def plots() -> dict[str, Any]:
        found = assess_period(period, stored.parameters or {})
        return {
            "plots": {muscle: figures.muscle_plot(found, muscle) for muscle in found.filtered},
            "activation": figures.activation_plot(found),
            "cycle_table": cycle_table(found),
        }

    try:
        drawn = await asyncio.to_thread(plots)
    except (BadInput, KeyError):  # the samples were removed, and the results kept
        drawn = {"plots": {}, "activation": None, "cycle_table": None}
    return {
        **drawn,
        "asked": asked,
        "visit": asked.visit,
        "when": format_local(asked.start, asked.patient),
        "change": trend_finding(asked.visits, asked.patient),
        "cycles": {number: f"Cycle {number}" for number in range(1, stored.cycles + 1)},
        "muscles": [*Muscle],
        "groups": [*PainGroup],
        "phases": PHASES,
        "forms": forms,
    }


@_posts.post("/verdicts")
async def save_verdicts(
    sib: Caller, by: Viewer, asked: VisitRequest, answers: Answered
) -> Response:
    batch, visit = sib.batch(), asked.visit
    for muscle, cycle in visit.events:
        present, earlier = (
            forms.verdict(answers, f"{muscle} {cycle}"),
            visit.by_eye.get((muscle, cycle)),
        )
        if present is None and earlier:
            batch.withdraw(earlier.iri)
        elif present is not None and not (earlier and earlier.present == present):
            batch.publish(
                FrpVisualVerdict(**asked.signed(by), muscle=muscle, cycle=cycle, present=present)
            )
    if batch.steps:
        await batch.commit()
    return asked.back_to("verdicts")


@_posts.post("/history")
async def save_history(sib: Caller, by: Viewer, asked: VisitRequest, answers: Answered) -> Response:
    await sib.publish(forms.history(answers, asked.signed(by)))
    return asked.back_to("history")


@_posts.post("/pain")
async def save_pain(sib: Caller, by: Viewer, asked: VisitRequest, answers: Answered) -> Response:
    await sib.publish(forms.pain(answers, asked.signed(by), asked.visit.assessment.cycles))
    return asked.back_to("pain")


@_posts.post("/backill")
async def save_backill(sib: Caller, by: Viewer, asked: VisitRequest, answers: Answered) -> Response:
    await sib.publish(forms.backill(answers, asked.signed(by)))
    return asked.back_to("backill")


@_posts.post("/delete")
async def delete(sib: Caller, asked: VisitRequest, answers: Answered) -> Response:
    if not answers.get("sure"):
        raise BadInput("tick the box to confirm that the test and its forms are to be deleted")
    await uploads.delete(sib, asked.patient.id, asked.start)
    return RedirectResponse("/frp", 303)
