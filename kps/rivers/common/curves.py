"""Converts between gauging and curve records and the arrays that `science` takes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from kps.rivers.science.rating.curve import Curve, Segment
from kps.rivers.science.rating.points import Points
from ontology import Iri
from ontology.rivers import CurveStatus, Gauging, RatingCurve

_ASSUMED_SPREAD = math.log(1.1)
"""The 95 % half-width in ln Q assumed for an official curve, which states none."""


def points_of(gaugings: Sequence[Gauging]) -> Points:
    return Points.of(
        [each.stage for each in gaugings],
        [each.discharge for each in gaugings],
        [each.uncertainty or math.nan for each in gaugings],
        [each.modelled for each in gaugings],
        [each.measured.timestamp() if each.measured else math.nan for each in gaugings],
    )


def sort_gaugings(gaugings: Iterable[Gauging]) -> list[Gauging]:
    """Sort gaugings by time. Undated ones come last, by stage."""
    return sorted(
        gaugings,
        key=lambda each: (each.measured.timestamp() if each.measured else math.inf, each.stage),
    )


def curve_of(record: RatingCurve) -> Curve:
    band = record.band or [[record.lowest_m, _ASSUMED_SPREAD]]
    return Curve(
        tuple(Segment(**each) for each in record.segments),
        record.lowest_m,
        record.highest_m,
        tuple((stage, spread) for stage, spread in band),
    )


def record_of(curve: Curve, **fields: Any) -> RatingCurve:
    return RatingCurve(
        segments=[asdict(each) for each in curve.segments],
        lowest_m=curve.lowest,
        highest_m=curve.highest,
        band=[list(each) for each in curve.band],
        **fields,
    )


@dataclass(frozen=True)
class CurvePeriod:
    """An official curve and its period of validity."""

    record: RatingCurve
    start: datetime
    end: datetime | None

    @property
    def iri(self) -> Iri:
        return self.record.iri

    @property
    def curve(self) -> Curve:
        return curve_of(self.record)

    def __contains__(self, moment: datetime | None) -> bool:
        return moment is not None and self.start <= moment and (not self.end or moment < self.end)


def curve_periods(records: Iterable[RatingCurve]) -> list[CurvePeriod]:
    official = {
        each.valid_from: each
        for each in records
        if each.status != CurveStatus.DRAFT and each.valid_from
    }
    starts = sorted(official)
    return [
        CurvePeriod(official[start], start, end)
        for start, end in zip(starts, [*starts[1:], None], strict=False)
    ]
