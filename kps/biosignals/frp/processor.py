"""Assesses each flexion-relaxation test whose muscles and bend are in the space."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from kps.biosignals.common.period import Period
from kps.biosignals.common.period_processor import PeriodAnalyser
from kps.biosignals.frp.analysis import rules_of
from kps.biosignals.frp.assessment import Assessment, assess
from kps.biosignals.frp.inputs import LONGEST_S, muscle_named
from kps.biosignals.frp.science.rules import Rules
from kps.biosignals.frp.trial import assemble
from ontology import SIB, Result
from ontology.frp import FrpAssessment, FrpEvent, FrpReassessment, FrpReferenceRange
from sib import BadInput, Client, Context


def _rules(parameters: Mapping[str, Any]) -> Rules:
    return rules_of(parameters["threshold"], parameters["rms_low_uv"], parameters["rms_high_uv"])


def assess_period(period: Period, parameters: Mapping[str, Any]) -> Assessment:
    if not period.recording.find(SIB.TrunkInclination):
        raise BadInput(
            "this lumbar EMG has no inclination beside it: "
            "upload it with its x-IMU files on the flexion-relaxation page"
        )
    return assess(assemble([period.recording]), _rules(parameters))


def _results(period: Period, parameters: Mapping[str, Any]) -> list[Result]:
    if not period.recording.find(SIB.Emg):
        return []
    found = assess_period(period, parameters)
    uploaded = [
        note for each in period.streams for note in (each.parameters or {}).get("notes", ())
    ]
    whole = FrpAssessment(
        subject=period.subject,
        processor=period.processor,
        start=period.time(0),
        end=period.time(
            max(found.bend.seconds[-1], *(e.seconds[-1] for e in found.filtered.values()))
        ),
        cycles=len(found.cycles),
        events=len(found.events),
        events_present=sum(event.present for event in found.events),
        mean_ratio=round(found.mean_ratio, 4),
        conclusion=found.conclusion,
        notes=(*uploaded, *found.notes),
    )
    events = [
        FrpEvent(
            subject=period.subject,
            start=period.time(found.cycles[event.cycle - 1].edges_s[2]),
            end=period.time(found.cycles[event.cycle - 1].edges_s[-1]),
            assessment=whole.iri,
            **{key: value for key, value in asdict(event).items() if key != "activation_percent"},
        )
        for event in found.events
    ]
    return [whole, *events]


async def _clinics_range(client: Client) -> dict[str, float]:
    for own in await client.records(FrpReferenceRange):
        return {"rms_low_uv": own.low_uv, "rms_high_uv": own.high_uv}
    return {}


_analyser = PeriodAnalyser(
    (SIB.Emg, SIB.TrunkInclination),
    (FrpAssessment, FrpEvent),
    LONGEST_S,
    _results,
    wanted=lambda stream: stream.observed_property != SIB.Emg or bool(muscle_named(stream.name)),
    settings=_clinics_range,
)
processor = _analyser.processor(
    "frp", "The ratios and verdicts of each flexion-relaxation test.", asdict(Rules()), _rules
)


@processor.on_records(FrpReassessment, history=False)
async def reassess(kp: Context, _: FrpReassessment) -> None:
    _analyser.analyse_all_again(kp)
