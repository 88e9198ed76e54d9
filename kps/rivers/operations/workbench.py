"""Fits a trial curve to selected gaugings, for comparison with the curve before it."""

import asyncio
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

import numpy as np

from kps.common.timing import SECOND, to_micros
from kps.rivers.common.curves import (
    CurvePeriod,
    curve_of,
    curve_periods,
    points_of,
    record_of,
    sort_gaugings,
)
from kps.rivers.common.readings import working_stage
from kps.rivers.rating import summary
from kps.rivers.science.rating import shifts
from kps.rivers.science.rating.curve import Mask
from kps.rivers.science.rating.fit import Fit
from ontology.rivers import CurveStatus, Gauging, GaugingExclusion, RatingCurve
from sib import BadInput, Client

SHIFTED = "shifted"


@dataclass(frozen=True)
class Trial:
    record: RatingCurve
    """The curve: an unsaved draft, or a stored one."""
    fit: Fit
    used: Mask
    old: CurvePeriod | None


@dataclass(frozen=True)
class Workbench:
    """A station's gaugings and curves."""

    station: str
    gaugings: list[Gauging]
    excluded: set[str]
    curves: list[RatingCurve]

    @classmethod
    async def of(cls, sib: Client, station: str) -> Self:
        return cls(
            station,
            sort_gaugings(await sib.records(Gauging, subject=station)),
            {each.gauging for each in await sib.records(GaugingExclusion, subject=station)},
            await sib.records(RatingCurve, subject=station),
        )

    @property
    def terms(self) -> list[CurvePeriod]:
        return curve_periods(self.curves)

    @property
    def drafts(self) -> list[RatingCurve]:
        return [each for each in self.curves if each.status is CurveStatus.DRAFT]

    def usable(self, gauging: Gauging) -> bool:
        return gauging.discharge > 0 and gauging.iri not in self.excluded

    def behind(self, curve: RatingCurve | None) -> list[str]:
        """Return the gaugings that a curve was fitted to, or else those of its period."""
        usable = list(filter(self.usable, self.gaugings))
        if curve and (own := [str(g.iri) for g in usable if g.iri in curve.derived_from]):
            return own
        since = curve.valid_from if curve else None
        until = next((term.start for term in self.terms if since and term.start > since), None)
        return [
            each.iri
            for each in usable
            if not each.measured
            or ((not since or since <= each.measured) and (not until or each.measured < until))
        ]

    def stored(self, curve: RatingCurve) -> Trial:
        used = self._marked(self.behind(curve))
        others = [term for term in self.terms if term.iri != curve.iri]
        before = [term for term in others if not curve.valid_from or term.start <= curve.valid_from]
        fit = Fit(curve_of(curve), np.zeros(used.sum(), dtype=bool), 0)
        return Trial(curve, fit, used, before[-1] if before else None)

    async def tried(
        self,
        sib: Client,
        chosen: Collection[str],
        method: str,
        segments: int | None,
        zero_stage: float | None,
    ) -> Trial:
        used = self._marked(chosen)
        gaugings = [each for each, taken in zip(self.gaugings, used, strict=True) if taken]
        dates = [each.measured for each in gaugings if each.measured]
        earlier = [term for term in self.terms if not dates or term.start <= dates[-1]]
        old, points = earlier[-1] if earlier else None, points_of(gaugings)
        if method != SHIFTED:
            fit = await asyncio.to_thread(summary.fitted, points, method, segments, zero_stage)
        elif old and gaugings:
            fit = Fit(shifts.shift_curve(old.curve, points), np.zeros(len(points), dtype=bool), 1)
        else:
            raise BadInput("to move a curve takes one in use, and at least one gauging")
        record = record_of(
            fit.curve,
            subject=self.station,
            method=method,
            valid_from=await self._proposed(sib, fit, used, old),
            derived_from=tuple(each.iri for each in gaugings),
        )
        return Trial(record, fit, used, old)

    def _marked(self, chosen: Collection[str]) -> Mask:
        chosen = set(chosen)
        if chosen - {each.iri for each in self.gaugings}:
            raise BadInput("a chosen gauging is not this station's, or is deleted: reload the page")
        return np.array([g.iri in chosen and self.usable(g) for g in self.gaugings], dtype=bool)

    async def _proposed(
        self, sib: Client, fit: Fit, used: Mask, old: CurvePeriod | None
    ) -> datetime | None:
        """Propose a start, before the last run of selected gaugings: older floods may be selected
        too.
        """
        after, first, passed_over = None, None, None
        for gauging, taken in zip(self.gaugings, used, strict=True):
            if gauging.measured and self.usable(gauging) and (not old or gauging.measured in old):
                if not taken:
                    passed_over = gauging.measured
                elif first is None or (old and passed_over != after):
                    after, first = passed_over, gauging.measured
        if old is None or first is None:
            return first
        if after is None and old.record.status is CurveStatus.IN_USE:
            return old.start  # a better curve for the same bed
        stage = await working_stage(
            sib, self.station, to_micros(after or old.start), to_micros(first)
        )
        found = shifts.moment_of_change(old.curve, fit.curve, stage.times / SECOND, stage.values)
        if found is None:
            return max(first, old.start + timedelta(minutes=1))
        return datetime.fromtimestamp(found, UTC)
