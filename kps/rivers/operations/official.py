"""Confirms, publishes and withdraws rating curves. A published curve never changes."""

from dataclasses import replace
from datetime import datetime

from kps.rivers.common.curves import curve_periods
from ontology import Iri
from ontology.rivers import CurveStatus, RatingCurve
from sib import BadInput, Client, Conflict, NotFound


async def curve_named(sib: Client, station: str, name: str) -> RatingCurve:
    """Find a curve by its IRI or its `short_name`."""
    for curve in await sib.records(RatingCurve, subject=station):
        if name in (curve.iri, short_name(curve)):
            return curve
    raise NotFound(f"the station {station!r} has no curve {name!r}: it may have been replaced")


def short_name(curve: RatingCurve) -> str:
    return curve.iri.rpartition(":")[2]


async def confirm(
    sib: Client, curve: RatingCurve, valid_from: datetime | None, by: str, *, publish: bool
) -> RatingCurve:
    """Make a curve valid from a time, ending the previous one or replacing one that began then."""
    valid_from = valid_from or curve.valid_from
    if valid_from is None:
        raise BadInput("say from when the curve is valid")
    known = await sib.records(RatingCurve, subject=curve.subject)
    terms = curve_periods(
        c for c in known if c.iri != curve.iri or c.status is CurveStatus.PUBLISHED
    )
    for term in (each for each in terms if each.record.status is CurveStatus.PUBLISHED):
        if term.iri == curve.iri or (valid_from in term and (term.end or valid_from == term.start)):
            after = f"at {term.end:%Y-%m-%d %H:%M} UTC or later" if term.end else "later"
            raise Conflict(
                f"the curve from {term.start:%Y-%m-%d %H:%M} UTC is published, and cannot change: "
                f"begin a new one {after}"
            )
    official = replace(
        curve,
        iri=Iri(""),
        status=CurveStatus.PUBLISHED if publish else CurveStatus.IN_USE,
        valid_from=valid_from,
        confirmed_by=by,
        confirmed=await sib.now(),
        processor=None,
        parameters=None,
        revision=None,
    )
    batch = sib.batch()
    for iri in (curve.iri, official.iri):
        batch.update(_UNLESS_PUBLISHED, curve=iri, station=curve.graph)
    # If someone has published meanwhile, theirs stays.
    batch.publish(official, only_if_new=True)
    await batch.commit()
    stored = await sib.get(RatingCurve, official.iri)
    if stored is None or stored.confirmed != official.confirmed:
        raise Conflict("someone has just published a curve for that moment: look at it first")
    return official


async def withdraw(sib: Client, curve: RatingCurve) -> None:
    if curve.status is CurveStatus.PUBLISHED:
        raise Conflict("a published curve cannot be withdrawn: begin a new one after it")
    if curve.processor:
        raise Conflict("this draft follows from the gaugings: exclude those that are wrong")
    await sib.update(_UNLESS_PUBLISHED, curve=curve.iri, station=curve.graph)


_UNLESS_PUBLISHED = """DELETE { GRAPH $station { $curve ?p ?o } } WHERE { GRAPH $station {
    $curve sib:curveStatus ?status ; ?p ?o FILTER(?status != "published") } }"""
