"""Subscribes to a patient's readings and limits, and hands them to the parts that judge."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kps.timing import micros_of
from kps.vitals import battery, past, present, scoring, silence
from kps.vitals.limits import in_force
from kps.vitals.readings import Readings
from kps.vitals.rules import NEWS2, VITALS
from kps.vitals.space import is_dense
from ontology import SIB, Assignment, Observation, Origin, Patient, Stream, Summary
from ontology.care import Assessment, LatestReading, Limits
from sib import BadInput, Changes, Chunk, Context, Processor

_WATCHED = (*VITALS, SIB.ActivityLevel, SIB.Worn, SIB.BatteryLevel)
_RESOLVED = "SELECT ?subject ?alarm { ?alarm sib:resolvedBy ?by ; sib:subject ?subject }"


def _check(parameters: Mapping[str, Any]) -> None:
    for name, value in parameters.items():
        least = 1 if name in ("score_every_s", "fresh_s") else 0
        if not least <= value <= 1e7:
            raise BadInput(f"vitals.{name} must be from {least} to 10000000, not {value}")


processor = Processor(
    "vitals",
    description="Alarms on vital signs judged against activity, NEWS2, and alarms on devices.",
    parameters={
        "persistence_s": 30,
        "settling_s": 60,
        "recovery_s": 180,
        "activity_threshold": 0.06,
        "score_every_s": 300,
        "fresh_s": 12 * 3600,
    },
    check=_check,
)


@processor.on_records(Patient)
async def enrolled(kp: Context, patient: Patient) -> None:
    born = patient.birth_date
    kp.state |= {"patient": True, "born": born and [born.year, born.month, born.day]}
    if "inputs" in kp.state:
        scoring.score_within(kp, 0)


@processor.on_records(Limits, withdrawals=True)
async def limits_changed(kp: Context, limits: Limits) -> None:
    held = kp.state["limits"] = in_force(None if kp.withdrawn else limits)
    for key, case in present.open_cases(kp):
        if case["kind"] in held["off"]:
            present.close_case(kp, key, "the alarm was switched off")
    silence.review(kp)
    past.note_all(kp)
    scoring.score_within(kp, 0)


@processor.on_rows("SELECT ?subject ?threshold { ?subject sib:activityThreshold ?threshold }")
async def threshold_changed(kp: Context, changes: Changes) -> None:
    kp.state["threshold"] = float(changes.added[0]["threshold"]) if changes.added else None
    past.note_all(kp)


@processor.on_records(Assignment, withdrawals=True)
async def assigned(kp: Context, assignment: Assignment) -> None:
    await silence.assigned(kp, assignment.device)


@processor.on_rows(_RESOLVED)
async def resolved_by_hand(kp: Context, changes: Changes) -> None:
    for row in changes.added:
        if present.let_go(kp, row["alarm"]) == NEWS2:
            kp.state["score_resolved"] = kp.now


@processor.on_records(Assessment, withdrawals=True)
async def assessed(kp: Context, assessment: Assessment) -> None:
    if kp.withdrawn:
        scoring.forget(kp, assessment.iri)
        return
    seen = {"consciousness": assessment.consciousness.value, "oxygen": assessment.on_oxygen}
    for name, value in seen.items():
        scoring.note(kp, name, value, assessment.time, assessment.iri)


@processor.on_records(Stream, history=False, withdrawals=True, observed_property=_WATCHED)
async def stream_changed(kp: Context, stream: Stream) -> None:
    if kp.withdrawn and kp.subject:
        _disown(kp, stream.iri)
        past.note_all(kp)


@processor.on_samples(*_WATCHED)
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    if not kp.subject:
        return
    if stream.channels:
        raise BadInput("a vital sign has one value a sample, and this stream has channels")
    observed, live = stream.observed_property, kp.origin is Origin.LIVE
    chunk = chunk[np.isfinite(chunk.values)]
    if not len(chunk):
        return
    dense, newest = is_dense(stream), float(chunk.values[-1])
    if live and stream.processor is None:
        silence.heard(kp, stream.device, stream.iri, observed, newest, streaming=dense)
    scoring.note_samples(kp, observed, int(chunk.micros[-1]), newest)
    if not live:
        past.note(kp, observed, chunk.micros)
    elif observed != SIB.ActivityLevel:
        source, device = (stream.iri, stream.iri), silence.name_of(stream.device)
        times, values = chunk.micros, chunk.values
        await present.take(kp, observed, source, times, values, stream=dense, device=device)


@processor.on_records(Observation, withdrawals=True, without=Summary, observed_property=_WATCHED)
async def observed(kp: Context, reading: Observation) -> None:
    if not kp.subject:
        return
    kind, source = reading.observed_property, (reading.device or "", reading.iri)
    times, values = np.array([micros_of(reading.time)]), np.array([reading.value])
    _point_to_latest(kp, reading)
    if kp.withdrawn:
        _disown(kp, reading.iri)
        past.note(kp, kind, times)
        return
    await scoring.note_spot(kp, kind, Readings.of(source, times, values, stream=False))
    if kp.origin is not Origin.LIVE:
        past.note(kp, kind, times)
        return
    if reading.processor is None:
        silence.heard(kp, reading.device, reading.iri, kind, reading.value, streaming=False)
        battery.note(kp, reading)
    if kind != SIB.ActivityLevel:
        device = silence.name_of(reading.device)
        await present.take(kp, kind, source, times, values, stream=False, device=device)


@processor.on_timer
async def due(kp: Context, timer: str) -> None:
    if timer.startswith(past.TIMER):
        await past.judge_due(kp, timer)
    elif timer.startswith(silence.TIMER):
        await silence.check(kp, timer)
    else:
        await scoring.score(kp)


def _disown(kp: Context, source: str) -> None:
    scoring.forget(kp, source)
    for key, case in present.open_cases(kp):
        if source == case["sources"][0]:
            present.close_case(kp, key, "its readings were withdrawn")


def _point_to_latest(kp: Context, reading: Observation) -> None:
    kind, latest = reading.observed_property, kp.state.setdefault("latest", {})
    pointer = LatestReading(subject=kp.subject, observed_property=kind, reading=reading.iri)
    time, iri = latest.get(kind, (reading.time, None))
    if kp.withdrawn and iri == reading.iri:
        del latest[kind]
        kp.withdraw(pointer.iri)
    elif not kp.withdrawn and kind in VITALS and min(time, kp.now) <= reading.time:
        latest[kind] = (reading.time, reading.iri)
        kp.publish(pointer)
