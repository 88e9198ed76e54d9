"""Raises and resolves a river's alarms. It uses raw readings, so no other processor delays it."""

import asyncio
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from kps.common.corrections import enter_in_error, may_page, record_reattribution
from kps.common.timers import outage_grace_until
from kps.common.timing import SECOND, to_micros
from kps.rivers.common import scheduling
from kps.rivers.common.readings import SENSED, heights, mounting_of
from kps.rivers.flood.corrections import is_sensed, reassess, sensor_name
from kps.rivers.flood.messages import NO_HEIGHT, SILENT, alarm_fields, thresholds_of
from kps.rivers.flood.science import FloodMonitor, Limits
from kps.rivers.science.rating.curve import Floats
from kps.rivers.science.stage_quality import Micros, is_possible
from ontology import SIB, Alarm, Area, Iri, Observation, Origin, Point, Stream
from ontology.devices import DAWN, Reattribution
from ontology.rivers import Flow, RiverGauge, RiverState, StageSensor
from sib import Changes, Chunk, Context, Processor

processor = Processor(
    "flood",
    description="A river's state, and alarms on its thresholds, a fast rise and a silent gauge.",
    parameters={
        "rise_m_per_h": 0.5,
        "jump_m": 1.0,
        "hysteresis_m": 0.05,
        "silence_s": 7200,
        "radius_m": 2000,
    },
    check=scheduling.check_positive,
)
_MANY_READINGS = 1000
_GAUGE_ALARMS = (SILENT, NO_HEIGHT)


@processor.on_rows(
    """SELECT ?subject ?name ?position { ?subject a sib:Station .
        OPTIONAL { ?subject rdfs:label ?name } OPTIONAL { ?subject sib:position ?position } }"""
)
async def station_changed(kp: Context, changes: Changes) -> None:
    row = changes.added[0] if changes.added else {}
    kp.state["name"] = row.get("name")
    kp.state["position"] = row["position"].wkt if row.get("position") else None
    _Episodes(kp).reevaluate()


@processor.on_records(RiverGauge, withdrawals=True)
async def gauge_changed(kp: Context, gauge: RiverGauge) -> None:
    names = ("low_flow_m", "flood_m", "rise_m_per_h", "silence_s", "radius_m")
    settings = {name: value for name in names if (value := getattr(gauge, name)) is not None}
    settings["thresholds"] = list(thresholds_of(gauge).items())
    settings["area"] = gauge.flood_area and gauge.flood_area.wkt
    kp.state["gauge"] = {} if kp.withdrawn else settings
    _Episodes(kp).reevaluate()
    if kp.state.get("heard") and kp.origin is Origin.LIVE:
        kp.set_timer(SILENT, kp.state["heard"] + timedelta(seconds=_setting(kp, "silence_s")))


@processor.on_records(StageSensor, withdrawals=True)
async def sensor_changed(kp: Context, sensor: StageSensor) -> None:
    mountings = kp.state.setdefault("mountings", {})
    mountings[sensor.iri] = mounting_of(sensor)
    if kp.withdrawn:
        del mountings[sensor.iri]
    for name, (device, time, distance, origin) in list(kp.state.get("unread", {}).items()):
        source = (name, device, SIB.SensorDistance)
        await _read(kp, source, np.array([time]), np.array([distance]), Origin(origin))


@processor.on_records(Observation, observed_property=SENSED)
async def spot_reading(kp: Context, reading: Observation) -> None:
    source = (sensor_name(reading), reading.device, reading.observed_property)
    kp.state["source"] = reading.iri
    await _read(
        kp, source, np.array([to_micros(reading.time)]), np.array([reading.value]), kp.origin
    )


@processor.on_samples(*SENSED)
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    if is_sensed(stream):
        kp.state["source"], present = stream.iri, np.isfinite(chunk.values)
        if len(blank := chunk.micros[~present]):
            await _correct(kp, stream, int(blank[0]), int(blank[-1]))
        source = (sensor_name(stream), stream.device, stream.observed_property)
        await _read(kp, source, chunk.micros[present], chunk.values[present], kp.origin)


@processor.on_records(Observation, history=False, withdrawals=True, observed_property=SENSED)
async def reading_withdrawn(kp: Context, reading: Observation) -> None:
    if kp.withdrawn:
        await _correct(kp, reading, to_micros(min(reading.time, kp.now)), to_micros(reading.time))


@processor.on_records(Stream, history=False, withdrawals=True, observed_property=SENSED)
async def stream_withdrawn(kp: Context, stream: Stream) -> None:
    if kp.withdrawn and is_sensed(stream):
        await _correct(kp, stream, to_micros(DAWN), to_micros(kp.now))


@processor.on_records(Reattribution, history=False)
async def readings_received(kp: Context, moved: Reattribution) -> None:
    if "gauge" in kp.state or "sensors" in kp.state or "name" in kp.state:  # not a patient
        record_reattribution(kp, moved)
        _Episodes(kp).reevaluate()


@processor.on_timer
async def waited(kp: Context, name: str) -> None:
    episodes = _Episodes(kp)
    if name == SILENT:
        deferred = kp.state.pop("silence_deferred", False)
        if not deferred and (scheduling := await outage_grace_until(kp, _setting(kp, "silence_s"))):
            kp.state["silence_deferred"] = True
            kp.set_timer(SILENT, scheduling)
        else:
            episodes.open(SILENT, kp.now, kp.origin)
    elif sensor := episodes.monitor.sensors.get(name.removeprefix("doubt:")):
        # No reading followed, so accept the suspect one: the flood may have destroyed the sensor.
        sensor.accept_suspect()
    episodes.reevaluate()


async def _read(
    kp: Context, source: tuple[str, str | None, str], times: Micros, values: Floats, origin: Origin
) -> None:
    if not kp.subject or not len(times):
        return
    (name, device, observed), episodes = source, _Episodes(kp)
    if observed == SIB.SensorDistance:
        stage = heights(list(kp.state.get("mountings", {}).values()), device, times) - values
        unread = kp.state.setdefault("unread", {})
        unread.pop(name, None)
        if np.isnan(stage[-1]):
            unread[name] = [device, int(times[-1]), float(values[-1]), origin.value]
            episodes.open(NO_HEIGHT, kp.now, origin)
        elif not unread:
            episodes.close(NO_HEIGHT, kp.now)
        values = stage.round(6)
    times, values = times[is_possible(values)], values[is_possible(values)]
    # A clock that runs ahead must not make the readings after its repair look old.
    seconds = np.minimum(times, to_micros(kp.now)) / SECOND
    readings = list(zip(seconds.tolist(), values.tolist(), strict=True))
    if len(readings) < _MANY_READINGS:
        news = episodes.follow(name, readings, origin)
    else:
        news = await asyncio.to_thread(episodes.follow, name, readings, origin)
    if news and origin is Origin.LIVE:
        kp.state["heard"] = kp.now
        kp.state.pop("silence_deferred", None)
        episodes.close(SILENT, kp.now)
        kp.set_timer(SILENT, _setting(kp, "silence_s"))
    if news and episodes.monitor.sensors[name].doubted:
        kp.set_timer(f"doubt:{name}", episodes.monitor.sensors[name].confirmation_timeout_s)
    elif news:
        kp.cancel_timer(f"doubt:{name}")
    episodes.reevaluate()


async def _correct(kp: Context, source: Observation | Stream, first: int, last: int) -> None:
    """Undo what a period's readings caused, now that they are withdrawn."""
    episodes = _Episodes(kp)
    monitor = episodes.monitor
    for alarm in await reassess(kp, monitor, source, first, last):
        episodes.forget(alarm)
        enter_in_error(kp, alarm)
    kp.state["sensors"] = monitor.saved()
    if not monitor.sensors:
        kp.withdraw(*(each.iri for each in await kp.subject_records(RiverState)))
    episodes.reevaluate()


def _setting(kp: Context, name: str) -> Any:
    return kp.state.get("gauge", {}).get(name, kp.parameters.get(name))


class _Episodes:
    """Manages the open alarms in the state, and collects those that this event changes."""

    def __init__(self, kp: Context) -> None:
        self._kp = kp
        names = ("rise_m_per_h", "jump_m", "hysteresis_m", "silence_s")
        limits = Limits(dict(_setting(kp, "thresholds") or ()), *(_setting(kp, n) for n in names))
        self.monitor = FloodMonitor(kp.state.get("sensors", {}), limits)
        self._open: dict[str, dict[str, Any]] = kp.state.setdefault("alarms", {})
        self._changed: dict[tuple[str, datetime], dict[str, Any]] = {}

    def follow(self, name: str, readings: list[tuple[float, float]], origin: Origin) -> bool:
        """Process readings, and return whether any of them is new."""
        news = False
        for time, stage in readings:
            if self.monitor.read(name, time, stage):
                news = True
                # Another sensor's history must not make the river's present look imported.
                if origin is Origin.LIVE or time >= self.monitor.time:
                    self._kp.state["origin"] = origin.value
                self._evaluate()
        return news

    def reevaluate(self) -> None:
        """Evaluate the newest reading under the current settings, and publish the changes."""
        kp, monitor = self._kp, self.monitor
        if monitor.sensors:
            kp.state["sensors"] = monitor.saved()
            old = kp.now.timestamp() - monitor.time > monitor.limits.silence_s
            newest = round(monitor.time * SECOND)
            if not old and may_page(kp, newest, newest):
                kp.state["origin"] = Origin.LIVE.value
            # A file that ends in a flood says nothing of today.
            self._evaluate(over=old and kp.state["origin"] == Origin.IMPORT)
            kp.publish(self._river_state())
        area = self._area()
        for name, fields in self._open.items():
            if fields["hazard"] and fields["area"] != area:
                self._note(name, fields | {"area": area})
        for fields in self._changed.values():
            kp.publish(self._alarm(fields))

    def open(self, name: str, start: datetime, origin: Origin) -> None:
        kp = self._kp
        if name in self._open and origin is Origin.LIVE and self._open[name]["origin"] != origin:
            # the imported alarm paged nobody, so replace it with a live one
            self.close(name, start)
        if name not in self._open:
            fields = alarm_fields(name, kp.state.get("name") or kp.subject, self.monitor)
            # Two alarms with the same start would have the same IRI.
            began = kp.state.setdefault("began", {})
            if began.get(name) == start:
                start += timedelta(milliseconds=1)
            began[name] = start
            area = self._area() if fields["hazard"] else None
            if fields["hazard"]:
                fields["evidence"]["episode"] = self._episode(fields, start, origin)
            sources = {"origin": origin.value, "source": kp.state["source"]}
            self._note(name, {**fields, **sources, "start": start, "area": area})

    def close(self, name: str, end: datetime) -> None:
        if fields := self._open.pop(name, None):
            self._changed[name, fields["start"]] = fields | {"end": max(end, fields["start"])}

    def forget(self, alarm: Alarm) -> None:
        """Stop following an alarm, without ending it."""
        for name, fields in list(self._open.items()):
            if (fields["kind"], fields["start"]) == (alarm.kind, alarm.start):
                del self._open[name]

    def _episode(self, fields: dict[str, Any], start: datetime, origin: Origin) -> str:
        """Return the episode's id, the IRI of its first alarm.

        Overlapping hazards are one flood.
        """
        for other in self._open.values():
            if other["origin"] == origin and "episode" in other["evidence"]:
                return str(other["evidence"]["episode"])
        named = {key: fields[key] for key in ("kind", "severity", "message")}
        kp = self._kp
        return str(Alarm(subject=kp.subject, processor=kp.processor, start=start, **named).iri)

    def _note(self, name: str, fields: dict[str, Any]) -> None:
        self._open[name] = self._changed[name, fields["start"]] = fields

    def _evaluate(self, *, over: bool = False) -> None:
        holding = self.monitor.warnings(self._open)
        if over:
            holding = [n for n in holding if self._open.get(n, {}).get("origin") == Origin.LIVE]
        if holding or self._open:
            now = datetime.fromtimestamp(self.monitor.time, UTC)
            # Opening comes first, so that a hazard which takes over from another joins its episode.
            for name in holding:
                self.open(name, now, Origin(self._kp.state["origin"]))
            for name in [n for n in self._open if n not in holding and n not in _GAUGE_ALARMS]:
                self.close(name, now)

    def _area(self) -> str | None:
        position = self._kp.state.get("position")
        if (drawn := _setting(self._kp, "area")) or position is None:
            return str(drawn) if drawn else None
        return Area.around(Point.from_wkt(position), _setting(self._kp, "radius_m")).wkt

    def _alarm(self, fields: dict[str, Any]) -> Alarm:
        alarm = Alarm(
            subject=self._kp.subject,
            processor=self._kp.processor,
            **{key: fields[key] for key in ("kind", "severity", "message", "evidence", "start")},
            end=fields.get("end"),
            area=Area.from_wkt(fields["area"]) if fields["area"] else None,
            origin=Origin(fields["origin"]),
        )
        sources = {fields["source"], fields["evidence"].get("episode", alarm.iri)} - {alarm.iri}
        return replace(alarm, derived_from=tuple(map(Iri, sorted(sources))))

    def _river_state(self) -> RiverState:
        kp, monitor = self._kp, self.monitor
        low, flood, thresholds = (
            _setting(kp, "low_flow_m"),
            _setting(kp, "flood_m"),
            monitor.limits.thresholds,
        )
        flow = Flow.LOW if low is not None and monitor.stage < low else Flow.ORDINARY
        if monitor.stage >= (min(thresholds.values(), default=np.inf) if flood is None else flood):
            flow = Flow.FLOOD
        return RiverState(
            subject=kp.subject,
            measured=datetime.fromtimestamp(monitor.time, UTC),
            stage=monitor.stage,
            flow=flow,
            alert=next((name for name in reversed(thresholds) if name in self._open), None),
            rise_m=round(monitor.rise, 3),
            silent=SILENT in self._open,
            derived_from=(Iri(kp.state["source"]),),
            provisional=True,
        )
