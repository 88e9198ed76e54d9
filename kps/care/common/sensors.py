"""Selects and validates patients' inertial signals, and finds their site on the body."""

import re
from functools import lru_cache

import numpy as np

from kps.common.samples import times_of
from kps.dsp.frames import Floats, Micros, lengths
from ontology import SIB, Stream
from ontology.units import STANDARD_GRAVITY
from sib import BadInput, Recording, Signal

LOWEST_HZ = 15.0
"""Under the 20 Hz that is asked for, since slow sensors run unevenly."""
_SITES = {
    "wrist": "wrist|hand|arm|forearm",
    "thigh": "thigh|leg",
    "pocket": "pocket",
    "neck": "neck|head",
    "ankle": "ankle|foot|shank",
}


def patient_streams_query(*properties: str) -> str:
    """Return a query for patients' streams of these properties, excluding stations'."""
    # The query is rerun for each write that matches a pattern, so keep every pattern selective.
    wanted = " UNION ".join(f"{{ GRAPH ?g {{ ?stream sib:property <{p}> }} }}" for p in properties)
    return f"""SELECT ?stream {{
        {wanted} FILTER(STRSTARTS(STR(?g), STR(subject:)))
        FILTER NOT EXISTS {{ GRAPH ?g {{ ?g a sib:Station }} }} }}"""


@lru_cache(maxsize=256)
def site_of(name: str | None) -> str:
    """Return the body site named in a signal's name, or else `trunk`."""
    words = re.findall("[a-z]+", (name or "").lower())
    named = (site for site, any_of in _SITES.items() if set(words) & set(any_of.split("|")))
    return next(named, "trunk")


def has_three_axes(described: Signal | Stream) -> bool:
    return len(described.channels or ()) == 3


def samples(signal: Signal) -> tuple[Micros, Floats]:
    return times_of(signal), signal.values


def accelerometers(recording: Recording) -> list[Signal]:
    """Return the three-axis accelerometers. Raise `BadInput` if none, or if one is implausible."""
    recording.signal(SIB.Acceleration)
    found = [each for each in recording.find(SIB.Acceleration) if has_three_axes(each)]
    if not found:
        raise BadInput("it needs all three axes: `acc x (g)`, `acc y (g)` and `acc z (g)`")
    for signal in found:
        sizes = lengths(signal.values[:: 1 + len(signal.values) // 100_000]) / STANDARD_GRAVITY
        if np.isfinite(sizes).sum() < 2:
            raise BadInput("it has fewer than two samples with all three axes")
        if not 0.6 < (usual := np.nanmedian(sizes)) < 1.6:
            raise BadInput(
                f"its acceleration is usually {usual:.3g} g, where gravity alone gives 1: "
                "check its unit, and give it with gravity included"
            )
        if (rate_hz := 1 / np.median(np.diff(signal.seconds))) < LOWEST_HZ:
            raise BadInput(
                f"it has {rate_hz:.3g} samples a second, and needs 20: check the unit of its times"
            )
    return found
