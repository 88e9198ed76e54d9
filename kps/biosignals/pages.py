"""Lists the biosignal results, and shows one with the figures of its report."""

import asyncio
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any
from urllib.parse import urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse
from pydantic import AwareDatetime

from kps.biosignals.common import figures
from kps.biosignals.common.options import Analysis, options_of
from kps.biosignals.common.period import Period
from kps.biosignals.ecg.analysis import ecg
from kps.biosignals.eeg.analysis import eeg
from kps.biosignals.emg.analysis import emg
from kps.biosignals.evoked.analysis import evoked
from kps.biosignals.nirs.analysis import nirs
from kps.biosignals.spectrum.analysis import spectrum
from kps.common.subjects import format_local, graph_of, zone_of
from ontology import Iri, Subject
from ontology import biosignals as records
from sib import BadInput, Client, Finding, Link, NotFound, Table
from sib.web import Caller, Pages

pages = Pages("kps.biosignals", menu={"Biosignals": "/biosignals"})

_MAX_READ, _MAX_IN_PANEL = 400, 12


@dataclass(frozen=True)
class _Kind:
    title: str
    analysis: Analysis
    record: type[records.BiosignalResult]
    headline: dict[str, str]
    """The fields that sum a result up, each with its format."""

    def sum_up(self, result: records.BiosignalResult) -> str:
        values = ((form, getattr(result, field)) for field, form in self.headline.items())
        if isinstance(result, records.EvokedResponse) and not result.detected:
            return f"{result.stimuli} stimuli, no response"
        return ", ".join(form.format(value) for form, value in values if value is not None)


_KINDS = {
    kind.analysis.__name__: kind
    for kind in (
        _Kind(
            "ECG",
            ecg,
            records.HeartRateVariability,
            {
                "mean_rate_per_min": "{:.0f} /min",
                "sdnn_ms": "SDNN {:.0f} ms",
                "rmssd_ms": "RMSSD {:.0f} ms",
                "lf_hf": "LF/HF {:.1f}",
            },
        ),
        _Kind(
            "EMG",
            emg,
            records.MuscleFatigue,
            {
                "initial_median_frequency_hz": "median {:.0f} Hz at first",
                "final_median_frequency_hz": "{:.0f} Hz at last",
                "conduction_velocity": "{:.1f} m/s",
            },
        ),
        _Kind(
            "EEG",
            eeg,
            records.EegState,
            {
                "delta_uv2": "delta {:.0f} µV²",
                "alpha_uv2": "alpha {:.0f} µV²",
                "sample_entropy": "sample entropy {:.2f}",
            },
        ),
        _Kind(
            "Evoked potential",
            evoked,
            records.EvokedResponse,
            {"stimuli": "{} stimuli", "snr_db": "SNR {:.0f} dB", "latency_s": "peak at {:.3f} s"},
        ),
        _Kind(
            "NIRS",
            nirs,
            records.HaemoglobinChange,
            {"o2hb_peak_umol_l": "O2Hb {:+.1f} µmol/l", "hhb_peak_umol_l": "HHb {:+.1f} µmol/l"},
        ),
        _Kind(
            "Spectrum", spectrum, records.SignalSpectrum, {"peak_frequency_hz": "peak at {:.3g} Hz"}
        ),
    )
}


@pages.panel("Biosignals", Subject, order=55)
async def panel(sib: Client, subject: Subject, since: datetime, until: datetime) -> Finding | None:
    rows = await _rows(sib, {subject.id: subject}, subject=subject.id)
    if not rows:
        return None
    shown = [[row[0], *row[2:]] for row in rows[:_MAX_IN_PANEL]]
    if len(rows) > len(shown):
        shown.append(
            [Link("Earlier…", f"/biosignals?{urlencode({'subject': subject.id})}"), "", "", ""]
        )
    hrv = await sib.records(
        records.HeartRateVariability, subject=subject.id, since=since, until=until, last=_MAX_READ
    )
    times = [format_local(each.start, subject, "%Y-%m-%d %H:%M:%S") for each in hrv]
    traces = [
        {
            "name": name,
            "x": times,
            "y": [getattr(each, f"{name.lower()}_ms") for each in hrv],
            "mode": "lines+markers",
        }
        for name in ("SDNN", "RMSSD")
    ]
    trend = figures.figure(
        "Heart rate variability",
        f"Time ({zone_of(subject).key})",
        "ms",
        traces,
        height=240,
        yaxis={"rangemode": "tozero"},
    )
    return Finding(
        source=subject.id,
        tables=[Table("", ("Start", "Analysis", "Channels", "Result"), shown)],
        figures=lambda: [trend] if len(hrv) > 1 else [],
    )


@pages.router.get("/biosignals", include_in_schema=False)
async def results(request: Request, sib: Caller, subject: str = "") -> HTMLResponse:
    subjects = {each.id: each for each in await sib.records(Subject)}
    if subject and subject not in subjects:
        raise NotFound(f"there is no patient or station {subject!r}")
    rows = await _rows(sib, subjects, **({"subject": subject} if subject else {}))
    table = Table("", ("Start", "Subject", "Analysis", "Channels", "Result"), rows)
    return pages.render(request, "results.html", results=table)


@pages.router.get("/biosignals/{name}", include_in_schema=False)
async def result(
    request: Request, sib: Caller, name: str, subject: str, start: AwareDatetime, show: str = ""
) -> HTMLResponse:
    """Analyse a result's samples again, with the analysis `show` and the query's options."""
    owner = await sib.get(Subject, graph_of(subject))
    known = name in _KINDS and show in ("", *_KINDS) and 1800 < start.year < 2200
    stored = await sib.records(_KINDS[name].record, subject=subject, start=start) if known else []
    if not (owner and stored):
        raise NotFound("there is no such result: it may have been corrected since")
    kind, streams = _KINDS[show or name], {iri for each in stored for iri in each.derived_from}
    period = await Period.read(sib, subject, None, streams, start, max(each.end for each in stored))
    options = options_of(kind.analysis)
    given = {
        **((stored[0].parameters or {}) if kind is _KINDS[name] else {}),
        **request.query_params,
    }
    chosen = {key: given.get(key, option.default) for key, option in options.items()}

    def analyse() -> Finding:
        if not period.streams:
            raise BadInput(
                f"The result stands ({_KINDS[name].sum_up(stored[0])}), but its samples are no "
                "longer kept: import the recording again to see its figures."
            )
        found = kind.analysis(period.recording, **chosen)
        drawn = found.figures()
        return replace(found, figures=lambda: drawn)

    try:
        finding, problem = await asyncio.to_thread(analyse), None
    except BadInput as error:
        finding, problem = None, str(error)
    page = pages.render(
        request,
        "result.html",
        owner=owner,
        title=f"{kind.title} of {owner.name or owner.id}, {format_local(start, owner)}",
        place={"subject": subject, "start": start.isoformat(), "show": show},
        is_spectrum=kind.analysis is spectrum,
        options=options,
        chosen=chosen,
        finding=finding,
        problem=problem,
    )
    page.status_code = 400 if problem and period.streams else 200
    return page


async def _rows(sib: Client, subjects: dict[str, Subject], **where: Any) -> list[list[object]]:
    """Return one row for each analysed period, the latest first."""
    periods: dict[tuple[datetime, str, str], list[records.BiosignalResult]] = {}
    for name, kind in _KINDS.items():
        for each in await sib.records(kind.record, last=_MAX_READ, **where):
            periods.setdefault((each.start, each.subject, name), []).append(each)
    rows: list[tuple[datetime, str, str | None, list[object]]] = []
    for (start, subject, name), (first, *others) in periods.items():
        path = f"/biosignals/{name}?{urlencode({'subject': subject, 'start': start.isoformat()})}"
        channels = f"{first.channel} and {len(others)} more" if others else first.channel
        summary = _KINDS[name].sum_up(first) + " (so far)" * bool(first.provisional)
        rows.append((start, subject, path, [_KINDS[name].title, channels, summary]))
    for failed in await sib.records(records.UnanalysedPeriod, last=_MAX_READ, **where):
        cells: list[object] = [_title(failed.processor), None, f"Not analysed: {failed.message}"]
        rows.append((failed.start, failed.subject, None, cells))
    return [
        [Link(when, link) if link else when, (owner and owner.name) or subject, *cells]
        for start, subject, link, cells in sorted(rows, key=lambda row: row[0], reverse=True)
        for owner in [subjects.get(subject)]
        for when in [format_local(start, owner)]
    ]


def _title(processor: Iri | None) -> str:
    name = (processor or "").rpartition(":")[2]
    return _KINDS[name].title if name in _KINDS else name.upper()
