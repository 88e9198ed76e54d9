"""Turns an analysis into a processor that keeps its results up to date with the stored samples.

A chunk only marks its period as due. A timer then reads each due period from the signal store, and
analyses it as `sib analyze` would a file.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from datetime import timedelta
from typing import Any

from kps.biosignals.common.channels import name_and_unit
from kps.biosignals.common.options import Analysis, options_of, parse_options
from kps.biosignals.common.period import Period
from kps.biosignals.common.sessions import BREAK, Sessions, Span
from kps.common.timers import mark_fired, schedule_within
from kps.common.timing import to_datetime
from ontology import Iri, Origin, Result, Stream
from ontology.biosignals import BiosignalResult, UnanalysedPeriod
from sib import BadInput, Chunk, Client, Context, Finding, Processor, Recording

_PACE = {"refresh_s": 30}


@dataclass(frozen=True)
class PeriodAnalyser:
    """Runs an analysis over each period of a subject's samples."""

    observed: tuple[Iri, ...]
    kinds: tuple[type[Result], ...]
    period_s: float
    results: Callable[[Period, Mapping[str, Any]], Sequence[Result]]
    """Computes a period's results from the parameters, in a thread. It may raise `BadInput`."""
    wanted: Callable[[Stream], bool] = lambda _: True
    settings: Callable[[Client], Awaitable[Mapping[str, Any]]] | None = None
    """Fetches the parameters stored in the graph, which override the processor's."""

    def processor(
        self,
        name: str,
        description: str,
        parameters: Mapping[str, Any],
        check: Callable[[Mapping[str, Any]], object],
    ) -> Processor:
        def check_all(chosen: Mapping[str, Any]) -> None:
            if not 0 < chosen["refresh_s"] <= 3600:
                raise BadInput(f"{name}.refresh_s must be above 0, and at most 3600")
            check(chosen)

        made = Processor(
            name, description=description, parameters={**parameters, **_PACE}, check=check_all
        )
        made.on_samples(*self.observed)(self.sampled)
        made.on_records(Stream, history=False, withdrawals=True, observed_property=self.observed)(
            self.stream_changed
        )
        made.on_timer(self.analyse_due)
        return made

    async def sampled(self, kp: Context, stream: Stream, chunk: Chunk) -> None:
        if not self.wanted(stream):
            return
        first, last = int(chunk.micros[0]), int(chunk.micros[-1])
        extents = kp.state.setdefault("streams", {})
        known = extents.get(stream.iri, [first, last])
        extents[str(stream.iri)] = [min(first, known[0]), max(last, known[1])]
        sessions = _sessions(kp)
        sessions.add(chunk.micros)
        kp.state["sessions"] = asdict(sessions)
        if kp.origin is not Origin.LIVE:
            schedule_within(kp, 0)
            return
        kp.state["heard"] = kp.now
        kp.state["newest"] = max(last, kp.state.get("newest", last))
        schedule_within(kp, kp.parameters["refresh_s"])

    async def stream_changed(self, kp: Context, stream: Stream) -> None:
        if kp.withdrawn and (extent := kp.state.get("streams", {}).pop(stream.iri, None)):
            _analyse_again(kp, extent)

    def analyse_all_again(self, kp: Context) -> None:
        for extent in kp.state.get("streams", {}).values():
            _analyse_again(kp, extent)

    async def analyse_due(self, kp: Context, timer: str) -> None:
        mark_fired(kp, timer)
        sessions, heard = _sessions(kp), kp.state.get("heard")
        patience = timedelta(seconds=kp.parameters["refresh_s"] * 2)
        for span in sessions.take_due(round(self.period_s * 1e6)):
            running = heard and kp.now - heard < patience and span[1] == kp.state["newest"]
            await self._analyse(kp, span, bool(running))
            if running:
                sessions.mark(span)
                schedule_within(kp, kp.parameters["refresh_s"])
        kp.state["sessions"] = asdict(sessions)

    async def _analyse(self, kp: Context, span: Span, running: bool) -> None:
        start, end = map(to_datetime, span)
        iris = [
            iri
            for iri, (first, last) in kp.state["streams"].items()
            if first <= span[1] and span[0] - BREAK <= last
        ]
        period = await Period.read(kp.client, kp.subject, kp.processor, iris, start, end)
        parameters = {**kp.parameters, **(await self.settings(kp.client) if self.settings else {})}
        del parameters["refresh_s"]
        try:
            found = (
                await asyncio.to_thread(self.results, period, parameters) if period.streams else []
            )
        except BadInput as error:
            problem = UnanalysedPeriod(subject=kp.subject, start=start, end=end, message=str(error))
            found = [] if running else [problem]
        sources = tuple(stream.iri for stream in period.streams)
        stamped = [
            replace(
                result,
                derived_from=result.derived_from or sources,
                parameters=parameters,
                provisional=running or None,
            )
            for result in found
        ]
        for kind in (*self.kinds, UnanalysedPeriod):
            own = [result for result in stamped if type(result) is kind]
            await kp.replace(kind, own, start, to_datetime(span[1] + 1))


def _sessions(kp: Context) -> Sessions:
    return Sessions(**kp.state.get("sessions", {}))


def _analyse_again(kp: Context, span: Span) -> None:
    sessions = _sessions(kp)
    sessions.mark(span)
    kp.state["sessions"] = asdict(sessions)
    schedule_within(kp, 0)


def biosignal_processor(
    analysis: Analysis,
    kind: type[BiosignalResult],
    observed: tuple[Iri, ...],
    *,
    period_s: float,
    rows: Callable[[Finding], Iterable[Mapping[str, Any]]] = lambda found: found.values["channels"],
    wanted: Callable[[Stream], bool] = lambda _: True,
    applies: Callable[[Recording], bool] = lambda _: True,
) -> Processor:
    """Build a processor with an analysis's name and options. Each of `rows` becomes a record."""

    def results(period: Period, parameters: Mapping[str, Any]) -> list[Result]:
        if not applies(period.recording):
            return []
        finding = analysis(period.recording, **parameters)
        return [_record(kind, row, period) for row in rows(finding)]

    return PeriodAnalyser(observed, (kind,), period_s, results, wanted).processor(
        analysis.__name__,
        (analysis.__doc__ or "").partition("\n")[0],
        {name: option.default for name, option in options_of(analysis).items()},
        lambda chosen: parse_options(analysis, chosen),
    )


def _record(kind: type[BiosignalResult], row: Mapping[str, Any], period: Period) -> Result:
    known = {field.name: row[field.name] for field in fields(kind) if field.name in row}
    finite = {k: v for k, v in known.items() if not isinstance(v, float) or math.isfinite(v)}
    pairs = zip(period.streams, period.recording.signals, strict=True)
    names = [(stream, name_and_unit(signal)[0]) for stream, signal in pairs]
    own = [stream for stream, name in names if name == row["channel"]]
    helping = [s for s, _ in names if own and s.observed_property != own[0].observed_property]
    return kind(
        subject=period.subject,
        start=period.time(row["start_s"]),
        end=period.time(row["end_s"]),
        derived_from=tuple(stream.iri for stream in own + helping),
        **finite,
    )
