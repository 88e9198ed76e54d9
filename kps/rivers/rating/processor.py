"""Checks each gauging against its curve, and drafts a new curve where the old no longer holds."""

import asyncio
from datetime import UTC, datetime

from kps.common.timing import SECOND
from kps.rivers.common import scheduling
from kps.rivers.common.curves import CurvePeriod, curve_periods, points_of, record_of, sort_gaugings
from kps.rivers.common.readings import working_stage
from kps.rivers.science.rating import shifts
from kps.rivers.science.rating.fit import fit
from ontology import SIB, Stream
from ontology.rivers import CurveStatus, Gauging, GaugingCheck, GaugingExclusion, RatingCurve
from sib import Chunk, Context, Processor

processor = Processor(
    "rating",
    description="Checks gaugings against the curve in use, and drafts a new curve after a shift.",
    parameters={"tolerance": shifts.TOLERANCE},
    check=scheduling.check_positive,
)


@processor.on_records(Gauging, withdrawals=True)
async def gauged(kp: Context, _: Gauging) -> None:
    kp.set_timer("review", 0)


@processor.on_records(GaugingExclusion, history=False, withdrawals=True)
async def excluded(kp: Context, _: GaugingExclusion) -> None:
    kp.set_timer("review", 0)


@processor.on_records(
    RatingCurve, history=False, withdrawals=True, status=(CurveStatus.IN_USE, CurveStatus.PUBLISHED)
)
async def curve_changed(kp: Context, _: RatingCurve) -> None:
    kp.set_timer("review", 0)


@processor.on_samples(SIB.WorkingStage, history=False)
async def stages_came(kp: Context, _: Stream, chunk: Chunk) -> None:
    """Review again if the new stages may include the flood that moved the bed."""
    if chunk.micros[0] < kp.state.get("floods_matter_until", -(2**62)):
        kp.set_timer("review", 0)


@processor.on_timer
async def review(kp: Context, _: str) -> None:
    sib, subject = kp.client, kp.subject
    gaugings = sort_gaugings(await sib.records(Gauging, subject=subject))
    left_out = {each.gauging for each in await sib.records(GaugingExclusion, subject=subject)}
    usable = [each for each in gaugings if each.iri not in left_out and each.discharge > 0]
    terms = curve_periods(await sib.records(RatingCurve, subject=subject))
    kp.state.clear()
    checks, drafts = [], []
    for term in terms:
        own = [each for each in gaugings if each.measured in term and not each.modelled]
        checks += _checks(kp, term, own)
    # The period of a published curve is settled once it has a successor.
    for term in (t for t in terms if not (t.end and t.record.status is CurveStatus.PUBLISHED)):
        own = [each for each in usable if each.measured in term and not each.modelled]
        drafts.append(await _after_shift(kp, term, own))
    if not terms:
        drafts.append(await _first_curve(kp, usable))
    await kp.replace(GaugingCheck, checks)
    await kp.replace(RatingCurve, filter(None, drafts), status=CurveStatus.DRAFT)


def _checks(kp: Context, term: CurvePeriod, gaugings: list[Gauging]) -> list[GaugingCheck]:
    curve, points = term.curve, points_of(gaugings)
    excess = shifts.excess(curve, points, kp.parameters["tolerance"]).tolist()
    return [
        GaugingCheck(
            subject=kp.subject,
            gauging=gauging.iri,
            rated=float(f"{rated:.6g}"),
            deviation=round(gauging.discharge / rated - 1, 4) if rated else None,
            agrees=abs(beyond) <= 1,
            derived_from=(gauging.iri, term.iri),
        )
        for gauging, rated, beyond in zip(
            gaugings, curve.discharge(points.stage).tolist(), excess, strict=True
        )
    ]


async def _after_shift(
    kp: Context, term: CurvePeriod, gaugings: list[Gauging]
) -> RatingCurve | None:
    old, points = term.curve, points_of(gaugings)
    period = shifts.departure(old, points, kp.parameters["tolerance"])
    if period is None:
        return None
    since = slice(period.first, period.end)
    new, method = await asyncio.to_thread(shifts.curve_after_shift, old, points[since])
    after = points.seconds[period.after] if period.after >= 0 else term.start.timestamp()
    bounds = round(after * SECOND), round(points.seconds[period.before] * SECOND)
    kp.state["floods_matter_until"] = bounds[1]
    stage = await working_stage(kp.client, kp.subject, *bounds)
    seconds = shifts.moment_of_change(old, new, stage.times / SECOND, stage.values)
    count = period.end - period.first
    note = (
        f"{count} {'gauging puts' if count == 1 else 'gaugings put'} the control "
        f"{abs(period.offset) * 100:.0f} cm {'higher' if period.offset > 0 else 'lower'} "
        "than the curve has it. "
    )
    if seconds is None:
        seconds = float(points.seconds[period.first])
        note += "No flood is on record before, so the moment is that of the first of them."
    else:
        note += f"The moment is on the falling limb of the flood of {stage.values.max():.2f} m."
    return record_of(
        new,
        subject=kp.subject,
        valid_from=datetime.fromtimestamp(seconds, UTC),
        method=method,
        note=note,
        derived_from=(term.iri, *(each.iri for each in gaugings[since])),
    )


async def _first_curve(kp: Context, gaugings: list[Gauging]) -> RatingCurve | None:
    """Draft a curve from the gaugings up to the first shift. The next follows its confirmation."""
    dated = [each for each in gaugings if each.measured and not each.modelled]
    try:
        if len(dated) >= shifts.ENOUGH_GAUGINGS:
            tolerance = kp.parameters["tolerance"]
            _, periods = await asyncio.to_thread(shifts.history, points_of(dated), tolerance)
            later = {each.iri for each in dated[periods[0].end :]}
            gaugings = [each for each in gaugings if each.iri not in later]
        found = await asyncio.to_thread(fit, points_of(gaugings))
    except ValueError:
        return None  # the workbench says what is lacking
    return record_of(
        found.curve,
        subject=kp.subject,
        valid_from=dated[0].measured if dated else None,
        method="bayesian",
        note=f"The station has no curve yet. This one is fitted to {len(gaugings)} gaugings.",
        derived_from=tuple(each.iri for each in gaugings),
    )
