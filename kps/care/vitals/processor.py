"""Subscribes to a patient's readings and limits, and dispatches them to `alarms`."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from kps.care.vitals.alarms import backfill, battery, corrections, live, scoring, silence
from kps.care.vitals.alarms.store import LEVEL_SPOTS, is_dense, newest_spot
from kps.care.vitals.limits import stored_values
from kps.care.vitals.science.readings import NEVER, Readings
from kps.care.vitals.science.rules import NEWS2, rule_set
from kps.common.corrections import may_page, record_reattribution
from kps.common.timing import to_datetime, to_micros
from ontology import SIB, Assignment, Iri, Observation, Origin, Patient, Stream, Summary, properties
from ontology.care import Assessment, LatestReading, Limits
from ontology.devices import Reattribution
from ontology.readings import is_bundled, states
from sib import BadInput, Changes, Chunk, Client, Context, Processor
from sib.packs import following_packs, load_packs

# Triggers are stored, and a changed one replays history. So this list stays as it is, and the
# packs' properties have triggers of their own, which do not depend on the packs.
_WATCHED = (
    *(SIB.HeartRate, SIB.BreathingRate, SIB.OxygenSaturation),
    *(SIB.SystolicPressure, SIB.DiastolicPressure, SIB.BodyTemperature, SIB.BodyWeight),
    *(SIB.ActivityLevel, SIB.Worn, SIB.BatteryLevel),
)
_STREAMS_OF_PACKS = """SELECT ?stream { GRAPH ?g { ?stream sib:property ?p }
    GRAPH <urn:sibilla:graph:ontology> { ?p a sosa:ObservableProperty }
    FILTER(!STRSTARTS(STR(?p), "urn:sibilla:")) }"""
_RESOLVED = "SELECT ?subject ?alarm { ?alarm sib:resolvedBy ?by ; sib:subject ?subject }"
_polled = {"revision": ""}


def _check(parameters: Mapping[str, Any]) -> None:
    for name, value in parameters.items():
        least = 1 if name in ("score_every_s", "fresh_s") else 0
        if not least <= value <= 1e7:
            raise BadInput(f"vitals.{name} must be from {least} to 10000000, not {value}")


class VitalsProcessor(Processor):
    """Follows the packs, whose limits it applies."""

    async def serve(
        self,
        client: Client,
        parameters: Mapping[str, Any] | None = None,
        *,
        worker: str | None = None,
    ) -> None:
        async with following_packs(client):
            await super().serve(client, parameters, worker=worker)


processor = VitalsProcessor(
    "vitals",
    description="Alarms on vital signs that allow for activity, NEWS2, and alarms on devices.",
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
    if not kp.state:
        kp.state[LEVEL_SPOTS] = NEVER
    kp.state |= {"patient": True, "born": born and [born.year, born.month, born.day]}
    if "inputs" in kp.state:
        scoring.score_within(kp, 0)


@processor.on_records(Limits, withdrawals=True)
async def limits_changed(kp: Context, limits: Limits) -> None:
    held = kp.state["limits"] = stored_values(None if kp.withdrawn else limits)
    for key, case in live.open_cases(kp):
        if case["kind"] in held.get("off", ()):
            live.close_case(kp, key, "the alarm was switched off")
    silence.reschedule_all(kp)
    backfill.invalidate_all(kp)
    scoring.score_within(kp, 0)


@processor.on_rows("SELECT ?subject ?threshold { ?subject sib:activityThreshold ?threshold }")
async def threshold_changed(kp: Context, changes: Changes) -> None:
    kp.state["threshold"] = float(changes.added[0]["threshold"]) if changes.added else None
    backfill.invalidate_all(kp)


@processor.on_records(Assignment, withdrawals=True)
async def assigned(kp: Context, assignment: Assignment) -> None:
    await silence.retract_unassigned(kp, assignment)
    await silence.on_assignment(kp, assignment.device)


@processor.on_records(Reattribution, history=False)
async def received(kp: Context, moved: Reattribution) -> None:
    record_reattribution(kp, moved)
    if moved.may_page:
        kp.origin = Origin.LIVE  # the timer inherits it, and so does the write that holds the alarm
        kp.state.get("timers", {}).pop(corrections.TIMER, None)
    for each in (*rule_set().vitals, SIB.ActivityLevel):
        corrections.mark_due(kp, each, to_micros(moved.start), to_micros(moved.end))


@processor.on_samples(SIB.Quarantined, history=False)
async def quarantined(kp: Context, stream: Stream, chunk: Chunk) -> None:
    if kp.origin is Origin.LIVE:
        silence.on_quarantined(kp, stream.device, stream.iri)


@processor.on_rows(_RESOLVED)
async def resolved_by_hand(kp: Context, changes: Changes) -> None:
    for row in changes.added:
        if live.forget_resolved(kp, row["alarm"]) == NEWS2:
            kp.state["score_resolved"] = kp.now


@processor.on_records(Assessment, withdrawals=True)
async def assessed(kp: Context, assessment: Assessment) -> None:
    if kp.withdrawn:
        scoring.forget(kp, assessment.iri)
        return
    seen = {"consciousness": assessment.consciousness.value, "oxygen": assessment.on_oxygen}
    for name, value in seen.items():
        scoring.record_input(kp, name, value, assessment.time, assessment.iri)


@processor.on_records(Stream, history=False, withdrawals=True, observed_property=_WATCHED)
async def stream_changed(kp: Context, stream: Stream) -> None:
    if kp.withdrawn and kp.subject:
        for key in ("sampled_until", "streams"):
            kp.state.get(key, {}).pop(stream.iri, None)
        _close_technical(kp, stream.iri)
        await corrections.on_stream_withdrawn(kp, stream.observed_property, stream.iri)
        backfill.invalidate_all(kp)


@processor.on_samples(*_WATCHED)
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    if not kp.subject:
        return
    if stream.channels:
        raise BadInput("a vital sign has one value a sample, and this stream has channels")
    observed, is_live = stream.observed_property, kp.origin is Origin.LIVE
    first, last = int(chunk.micros[0]), int(chunk.micros[-1])
    delivered_until = kp.state.setdefault("sampled_until", {})
    overwrites = first <= delivered_until.get(stream.iri, first) and kp.origin is not Origin.REPLAY
    delivered_until[stream.iri] = max(last, delivered_until.get(stream.iri, last))
    kp.state.setdefault("streams", {})[stream.iri] = (observed, is_dense(stream))
    chunk = chunk[np.isfinite(chunk.values)]
    if not len(chunk):
        if overwrites:
            corrections.on_readings_withdrawn(kp, observed, stream.iri, first, last)
        live.defer_while_normal(kp, stream)
        return
    if not is_live and stream.processor and may_page(kp, first, last):
        corrections.mark_due(kp, observed, first, last)
    dense, newest = is_dense(stream), float(chunk.values[-1])
    if is_live and stream.processor is None:
        silence.on_reading(kp, stream.device, stream.iri, observed, newest, streaming=dense)
    steady = scoring.record_samples(kp, observed, int(chunk.micros[-1]), newest)
    if not is_live:
        backfill.mark_due(kp, observed, chunk.micros)
    elif observed != SIB.ActivityLevel:
        source, device = (stream.iri, stream.iri), silence.name_of(stream.device)
        times, values = chunk.micros, chunk.values
        await live.on_readings(kp, observed, source, times, values, stream=dense, device=device)
    live.defer_while_normal(kp, stream, steady)


@processor.on_records(Observation, withdrawals=True, without=Summary, observed_property=_WATCHED)
async def observed(kp: Context, reading: Observation) -> None:
    if not kp.subject:
        return
    kind, source = reading.observed_property, (reading.device or "", reading.iri)
    times, values = np.array([to_micros(reading.time)]), np.array([reading.value])
    await _point_to_latest(kp, reading)
    if kind == SIB.ActivityLevel:
        kp.state[LEVEL_SPOTS] = max(int(times[0]), kp.state.get(LEVEL_SPOTS, to_micros(kp.now)))
    if kp.withdrawn:
        _close_technical(kp, reading.iri)
        corrections.on_readings_withdrawn(kp, kind, reading.iri, int(times[0]), int(times[0]))
        return
    await scoring.record_spot(kp, kind, Readings.of(source, times, values, stream=False))
    if kp.origin is not Origin.LIVE:
        backfill.mark_due(kp, kind, times)
        return
    if reading.processor is None:
        silence.on_reading(kp, reading.device, reading.iri, kind, reading.value, streaming=False)
        battery.on_reading(kp, reading)
    if kind != SIB.ActivityLevel:
        device = silence.name_of(reading.device)
        await live.on_readings(kp, kind, source, times, values, stream=False, device=device)


@processor.on_records(Stream, history=False, withdrawals=True)
async def pack_stream_changed(kp: Context, stream: Stream) -> None:
    if kp.withdrawn and await _is_of_a_pack(kp, stream.observed_property):
        await stream_changed(kp, stream)


@processor.on_samples(_STREAMS_OF_PACKS, history=False)
async def pack_sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    if not stream.channels and await _is_of_a_pack(kp, stream.observed_property):
        await sampled(kp, stream, chunk)


@processor.on_records(Observation, history=False, withdrawals=True, without=Summary)
async def pack_observed(kp: Context, reading: Observation) -> None:
    if await _is_of_a_pack(kp, reading.observed_property):
        await observed(kp, reading)


async def _is_of_a_pack(kp: Context, observed: Iri) -> bool:
    if is_bundled(observed):
        return False
    if observed not in rule_set().vitals:  # its pack may be newer than the last poll
        held = _polled["revision"] if observed in properties() else ""
        _polled["revision"] = await load_packs(kp.client, held)
    return observed in properties()


def _has_pointer(observed: Iri) -> bool:
    return observed in rule_set().vitals or not is_bundled(observed)


@processor.on_timer
async def due(kp: Context, timer: str) -> None:
    if timer.startswith(backfill.TIMER):
        await backfill.evaluate_due(kp, timer)
    elif timer == corrections.TIMER:
        await corrections.evaluate_due(kp)
    elif timer.startswith(silence.TIMER):
        await silence.check(kp, timer)
    else:
        await scoring.score(kp)


def _close_technical(kp: Context, source: str) -> None:
    for key, case in live.open_cases(kp):
        if case.get("device") and source == case["sources"][0]:
            live.close_case(kp, key, "its readings were withdrawn")


async def _point_to_latest(kp: Context, reading: Observation) -> None:
    kind, latest = reading.observed_property, kp.state.setdefault("latest", {})
    pointer = LatestReading(subject=kp.subject, observed_property=kind, reading=reading.iri)

    def point_to(iri: str, value: float, time: datetime) -> None:
        latest[kind], state = (time, iri), states(kind).get(value)
        label = state.label if state else None
        moved = replace(pointer, reading=Iri(iri), value=value, state=label, measured=time)
        kp.publish(replace(moved, since=_note_state(kp, kind, label, time)) if label else moved)

    time, iri = latest.get(kind, (reading.time, None))
    if kp.withdrawn and iri == reading.iri:
        del latest[kind]
        kp.withdraw(pointer.iri)
        if len(left := await newest_spot(kp, kind)):
            point_to(left.sources[0][1], float(left.values[0]), to_datetime(left.times[0]))
        else:
            kp.state.get("state_since", {}).pop(kind, None)
    elif not kp.withdrawn and _has_pointer(kind) and min(time, kp.now) <= reading.time:
        point_to(reading.iri, reading.value, reading.time)


def _note_state(kp: Context, observed: Iri, label: str, time: datetime) -> datetime:
    """Remember a property's newest state, and return when it began."""
    held = kp.state.setdefault("state_since", {})
    previous, began = held.get(observed, (label, time))
    since: datetime = min(began, time) if previous == label else time
    held[observed] = (label, since)
    return since
