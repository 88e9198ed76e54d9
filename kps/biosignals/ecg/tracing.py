"""Removes mains hum from an ECG's segments, and finds their beats and intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from kps.biosignals.common.channels import Channel, Segment
from kps.biosignals.ecg.science.beats import MIN_DURATION_S, find_beats
from kps.biosignals.ecg.science.quality import Grade, grade, snr_db
from kps.biosignals.ecg.science.variability import Intervals
from kps.dsp import mains
from kps.dsp.arrays import Floats, Mask


class HumFilter(StrEnum):
    NOTCH = "notch"
    COMB = "comb"
    ADAPTIVE = "adaptive"


@dataclass(frozen=True)
class Tracing:
    """The beats and quality of one segment."""

    lead: Segment
    """The first lead, with the mains hum removed."""
    beats_s: Floats
    trusted: Mask
    """Which beats are typical, and in a good window."""
    windows: list[dict[str, Any]]
    snr_db: float


def trace(leads: list[Channel], hum_hz: float | None, how: HumFilter) -> list[Tracing]:
    rate_hz = leads[0].rate_hz
    return [_trace(segment, columns, rate_hz, hum_hz, how) for segment, columns in _segments(leads)]


def intervals_of(tracings: list[Tracing]) -> Intervals:
    return Intervals.screened(
        np.concatenate([each.beats_s[1:] for each in tracings]),
        np.concatenate([np.diff(each.beats_s) * 1000 for each in tracings]),
        np.concatenate([each.trusted[1:] & each.trusted[:-1] for each in tracings]),
    )


def _segments(leads: list[Channel]) -> Iterator[tuple[Segment, list[Floats]]]:
    """Yield each span of time once, with the leads that cover all of it. Longer spans win."""
    by_span: dict[tuple[float, float, int], list[Segment]] = {}
    for channel in leads:
        for segment in channel.segments:
            span = (segment.start_s, segment.end_s, len(segment.values))
            by_span.setdefault(span, []).append(segment)
    covered = -np.inf
    for (_, end_s, _), alike in sorted(by_span.items(), key=lambda item: (item[0][0], -item[0][1])):
        if end_s > covered:
            lead = alike[0]
            new = (
                0
                if lead.start_s > covered
                else int(np.searchsorted(lead.seconds, covered, "right"))
            )
            covered = end_s
            yield (
                Segment(lead.micros[new:], lead.origin, lead.values[new:]),
                [s.values[new:] for s in alike],
            )


def _trace(
    segment: Segment, leads: list[Floats], rate_hz: float, hum_hz: float | None, how: HumFilter
) -> Tracing:
    cleaned = np.empty((len(leads), len(segment.values)))
    for row, lead in zip(cleaned, leads, strict=True):
        long_enough = len(lead) >= MIN_DURATION_S * rate_hz
        row[:] = _without_hum(lead, rate_hz, hum_hz, how) if hum_hz and long_enough else lead
    beats = find_beats(cleaned.T, rate_hz)
    grading = grade(beats, leads, rate_hz)
    grades = np.array(grading.grades)[grading.window_of_beat]
    kept, edges = grades != Grade.UNUSABLE, segment.seconds_at(grading.edges).tolist()
    return Tracing(
        Segment(segment.micros, segment.origin, cleaned[0]),
        segment.seconds_at(beats.samples[kept]),
        (beats.typical & (grades == Grade.GOOD))[kept],
        [
            {"start_s": edges[at], "end_s": edges[at + 1], "grade": each.value}
            for at, each in enumerate(grading.grades)
        ],
        snr_db(cleaned[0], beats.samples[kept], rate_hz),
    )


def _without_hum(lead: Floats, rate_hz: float, hum_hz: float, how: HumFilter) -> Floats:
    if how is HumFilter.ADAPTIVE:
        # The method's step is for 500 Hz and a QRS of about 1 mV.
        height = float(np.ptp(lead[: round(10 * rate_hz)]))
        return mains.adaptive(lead, rate_hz, hum_hz, 0.005 * height / 2 * 500 / rate_hz)
    return (mains.comb if how is HumFilter.COMB else mains.notch)(lead, rate_hz, hum_hz)
