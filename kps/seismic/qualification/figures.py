"""The tables of a qualification, for reports and for the console alike."""

from collections.abc import Mapping, Sequence
from typing import Any

from kps.seismic.common.traces import G
from sib import Table

_ERRORS = {"pga": "PGA", "pgv": "PGV", "psa_0.3": "PSA 0.3 s", "psa_1": "PSA 1 s", "arias": "Arias"}


def tables(
    grade: str,
    smallest_magnitude: float | None,
    weakest_pga: float,
    density_ug: float,
    events: Sequence[Mapping[str, Any]],
) -> list[Table]:
    verdict = ("grade", "smallest usable magnitude", "weakest usable PGA (mg)", "noise (µg/√Hz)")
    columns = ("earthquake", "M", "km", "PGA (mg)", "clear band (Hz)")
    rows = [
        [
            event["name"],
            event["magnitude"],
            event["distance_m"] and round(event["distance_m"] / 1000),
            event["pga"] / G * 1000,
            "–".join(f"{hz:g}" for hz in event["clear_band_hz"] or ()) or None,
            *(f"{event['errors'][key]:+z.1%}" for key in _ERRORS),
            event["p_picked"],
            event["usable"],
        ]
        for event in events
    ]
    errors = (f"{label} error" for label in _ERRORS.values())
    return [
        Table("Verdict", verdict, [[grade, smallest_magnitude, weakest_pga / G * 1e3, density_ug]]),
        Table("With the sensor's noise added", (*columns, *errors, "P picked", "usable"), rows),
    ]
