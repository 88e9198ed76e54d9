"""Picks P waves on each vertical channel, measures them, and raises the on-site alert.

Only the detector's small state is kept. The samples around an onset come from the signal store.
"""

from collections.abc import Mapping
from dataclasses import astuple
from datetime import timedelta
from typing import Any

import numpy as np

from kps.common.timing import SECOND, to_datetime
from kps.seismic.common.store import code_of, is_seismic, read_trace
from kps.seismic.common.traces import looks_vertical
from kps.seismic.onsite_warning.science import onset, p_wave
from kps.seismic.onsite_warning.science.detector import Detector, Trigger
from ontology import Alarm, Iri, Severity, Stream
from ontology.seismic import GROUND_MOTION, Pick, SeismicChannel
from sib import BadInput, Chunk, Context, Processor

ChannelState = dict[str, Any]
"""A channel's detector, and the picks of the current shaking."""
KIND = "earthquake-on-site"
_BACKFILL = 10 * SECOND
# Two thirds of a network's samples are horizontal, and are never sent here. A stream need not have
# a name, but its IRI ends with the one that it has.
_NAMED_HORIZONTAL = 'REGEX(STR(?stream), "[.][A-Z][HLNPG][NE]$")'
_MAYBE_VERTICAL = f"""SELECT ?stream {{
    GRAPH ?g {{ ?stream sib:property ?p ; sib:subject ?g }}
    FILTER(?p IN ({", ".join(f"<{each}>" for each in GROUND_MOTION)}) && !{_NAMED_HORIZONTAL}) }}"""
_VERTICAL_DESPITE_ITS_NAME = f"""SELECT ?stream {{
    GRAPH ?g {{ ?channel sib:isVertical true ; sib:channelCode ?code . ?stream rdfs:label ?code }}
    FILTER({_NAMED_HORIZONTAL}) }}"""


def _check(parameters: Mapping[str, Any]) -> None:
    if not all(value > 0 for value in parameters.values()):
        raise BadInput(f"{', '.join(parameters)} of onsite-warning must each be above 0")


processor = Processor(
    "onsite-warning",
    description="P-wave picks with Pd and τc, and an alert at the station before the S wave.",
    parameters={"pd_m": 0.002, "tau_c_s": 0.6, "snr": 4.0, "silence_s": 10},
    check=_check,
)


@processor.on_records(SeismicChannel, withdrawals=True)
async def channel_described(kp: Context, channel: SeismicChannel) -> None:
    epochs = await kp.client.records(SeismicChannel, subject=kp.subject, code=channel.code)
    said = [epoch.vertical for epoch in epochs if epoch.vertical is not None]
    kp.state.setdefault("vertical", {})[channel.code] = any(said) if said else None


@processor.on_samples(_VERTICAL_DESPITE_ITS_NAME, history=False)
async def sampled_under_a_level_name(kp: Context, stream: Stream, chunk: Chunk) -> None:
    await sampled(kp, stream, chunk)


@processor.on_samples(_MAYBE_VERTICAL)
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    code = code_of(stream)
    vertical = kp.state.get("vertical", {}).get(code)
    if not is_seismic(stream) or not (looks_vertical(code) if vertical is None else vertical):
        return
    if (chosen := _channel_state(kp, stream, chunk)) is None:
        return
    name, tracked = chosen
    detector = Detector(**tracked["detector"])
    for event in detector.feed(chunk.micros, chunk.values):
        if isinstance(event, Trigger):
            tracked["faint"].append(astuple(event))
            await _pick_if_clear(kp, stream, tracked, event.snr)
        else:
            await _pick_if_clear(kp, stream, tracked, event.snr)
            tracked["faint"] = []
            await _measure(kp, stream, tracked, event.time)
            _close(kp, tracked, event.time, final=True)
    tracked["detector"] = vars(detector)
    await _pick_if_clear(kp, stream, tracked, detector.snr)
    if tracked["picks"] and detector.last is not None:
        await _measure(kp, stream, tracked, detector.last)
        kp.set_timer(name, kp.parameters["silence_s"])


@processor.on_timer
async def fell_silent(kp: Context, name: str) -> None:
    tracked = kp.state["lanes"][name]
    _close(kp, tracked, tracked["detector"]["last"], final=False)


def _channel_state(kp: Context, stream: Stream, chunk: Chunk) -> tuple[str, ChannelState] | None:
    """Return a stream's state. Old samples, such as a backlog, get a separate detector."""
    lanes, name = kp.state.setdefault("lanes", {}), str(stream.iri)

    def is_old(name: str) -> bool:
        last = lanes[name]["detector"].get("last") if name in lanes else None
        return last is not None and chunk.micros[0] < last - _BACKFILL

    if is_old(name):
        name += " backfill"
    if not stream.rate_hz and name not in lanes and len(chunk) < 2:
        return None
    if name not in lanes or is_old(name) or stream.rate_hz != lanes[name]["declared_hz"]:
        if name in lanes:
            _close(kp, lanes[name], lanes[name]["detector"]["last"], final=True)
        rate_hz = stream.rate_hz or SECOND / float(np.median(np.diff(chunk.micros)))
        lanes[name] = {
            "stream": str(stream.iri),
            "code": code_of(stream),
            "declared_hz": stream.rate_hz,
            "detector": {"rate_hz": rate_hz},
            "faint": [],
            "picks": [],
        }
    return name, lanes[name]


async def _pick_if_clear(kp: Context, stream: Stream, tracked: ChannelState, snr: float) -> None:
    """Pick the pending triggers once the SNR is high enough. Noise triggers every few minutes."""
    if snr >= kp.parameters["snr"] or tracked["picks"]:
        for fields in tracked["faint"]:
            await _pick(kp, stream, tracked, Trigger(*fields))
        tracked["faint"] = []


async def _pick(kp: Context, stream: Stream, tracked: ChannelState, trigger: Trigger) -> None:
    start = trigger.time - onset.LOOKS_BACK
    trace = await read_trace(kp.client, stream, start, trigger.confirmed + 1)
    time = onset.onset_time(trace, trigger) if trace else trigger.time
    if all(abs(time - pick["time"]) > SECOND // 2 for pick in tracked["picks"]):
        window_s = round((trigger.confirmed - time) / SECOND, 2)
        tracked["picks"].append(
            {"time": time, "snr": round(trigger.snr, 1), "window_s": window_s, "measured_s": 0}
        )
        _publish(kp, tracked, tracked["picks"][-1])


async def _measure(kp: Context, stream: Stream, tracked: ChannelState, now: int) -> None:
    """Measure after each second of the P window, so that a large Pd alerts before the third."""
    for pick in tracked["picks"]:
        reached = min(p_wave.WINDOW_S, (now - pick["time"]) // SECOND)
        if reached <= pick["measured_s"]:
            continue
        epochs = await kp.client.records(SeismicChannel, subject=kp.subject, code=tracked["code"])
        period = pick["time"] - p_wave.LOOKS_BACK, pick["time"] + reached * SECOND
        trace = await read_trace(kp.client, stream, *period, epochs)
        for seconds in range(pick["measured_s"] + 1, reached + 1):
            if wave := trace and p_wave.p_wave(trace, pick["time"], seconds):
                pick.update(window_s=seconds, pd=wave.pd, tau_c=wave.tau_c, flags=wave.flags)
                _update_alert(kp, tracked, pick, wave)
        pick["measured_s"] = reached
        _publish(kp, tracked, pick)


def _update_alert(
    kp: Context, tracked: ChannelState, pick: dict[str, Any], wave: p_wave.PWave
) -> None:
    if wave.pd is None or wave.pd < kp.parameters["pd_m"] or {"knock", "tilt"} & {*wave.flags}:
        return
    alert = next((each["alert"] for each in tracked["picks"] if "alert" in each), None)
    alert = alert or pick.setdefault("alert", {"origin": kp.origin.value, "pd": 0, "large": False})
    if wave.pd > alert["pd"]:
        large = wave.tau_c is not None and wave.tau_c >= kp.parameters["tau_c_s"]
        alert.update(pd=wave.pd, tau_c=wave.tau_c, large=alert["large"] or large)
        _publish(kp, tracked, next(each for each in tracked["picks"] if "alert" in each))


def _close(kp: Context, tracked: ChannelState, end: int, *, final: bool) -> None:
    """End the picks. Unless `final`, keep them in case the stream resumes."""
    for pick in tracked["picks"]:
        pick["end"] = max(end, pick["time"])
        _publish(kp, tracked, pick)
    if final:
        tracked["picks"] = []


def _publish(kp: Context, tracked: ChannelState, pick: dict[str, Any]) -> None:
    start, end = to_datetime(pick["time"]), to_datetime(pick["end"]) if "end" in pick else None
    published = kp.publish(
        Pick(
            subject=kp.subject,
            code=tracked["code"],
            start=start,
            end=end,
            snr=pick["snr"],
            window_s=pick["window_s"],
            pd=pick.get("pd"),
            tau_c=pick.get("tau_c"),
            flags=tuple(pick.get("flags", ())),
            derived_from=(Iri(tracked["stream"]),),
            provisional=end is None or None,
        )
    )
    if alert := pick.get("alert"):
        pgv = p_wave.predicted_pgv(alert["pd"])
        kp.publish(
            Alarm(
                subject=kp.subject,
                kind=KIND,
                severity=Severity.SEVERE if alert["large"] else Severity.MODERATE,
                message=f"Shaking of about {100 * pgv:.0f} cm/s is about to reach {kp.subject}.",
                start=start,
                end=end and max(end, start + timedelta(seconds=1)),
                evidence={"pd": alert["pd"], "tau_c": alert["tau_c"], "predicted_pgv": pgv},
                origin=alert["origin"],
                derived_from=(published.iri,),
            )
        )
