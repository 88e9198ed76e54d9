"""The National Early Warning Score 2 (Royal College of Physicians, 2017)."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from typing import Any

INPUTS = (
    "breathing_rate",
    "spo2",
    "oxygen",
    "systolic",
    "pulse",
    "consciousness",
    "temperature",
)
URGENT, EMERGENCY = 5, 7
# The highest value of each band but the last, and the points of each.
_BANDS = {
    "breathing_rate": ((8, 11, 20, 24), (3, 1, 0, 2, 3)),
    "spo2": ((91, 93, 95), (3, 2, 1, 0)),
    "systolic": ((90, 100, 110, 219), (3, 2, 1, 0, 3)),
    "pulse": ((40, 50, 90, 110, 130), (3, 1, 0, 1, 2, 3)),
    "temperature": ((350, 360, 380, 390), (3, 1, 0, 1, 2)),
}
_SCALE_2_AIR = ((83, 85, 87), (3, 2, 1, 0))
_SCALE_2_OXYGEN = ((83, 85, 87, 92, 94, 96), (3, 2, 1, 0, 1, 2, 3))


def points(values: Mapping[str, Any], spo2_scale: int = 1) -> dict[str, int]:
    """Return the points of each given input. Without `oxygen`, SpO2 is scored as on air."""
    scored = {}
    for name, value in values.items():
        if name == "oxygen":
            scored[name] = 2 if value else 0
        elif name == "consciousness":
            scored[name] = 0 if value == "alert" else 3
        else:
            tops, worth = _BANDS[name]
            if name == "spo2" and spo2_scale == 2:
                tops, worth = _SCALE_2_OXYGEN if values.get("oxygen") else _SCALE_2_AIR
            # The chart has whole numbers, and tenths of a degree.
            charted = math.floor(round(value * (10 if name == "temperature" else 1), 6) + 0.5)
            scored[name] = worth[bisect_left(tops, charted)]
    return scored


def band_of(name: str, value: float) -> tuple[float, float]:
    """Return a range around a measurement in which its points on scale 1 stay the same."""
    scale, tops = 10 if name == "temperature" else 1, (-math.inf, *_BANDS[name][0], math.inf)
    at = bisect_left(tops, math.floor(round(value * scale, 6) + 0.5))
    return (tops[at - 1] + 0.5) / scale, (tops[at] + 0.499) / scale


def response(scored: Mapping[str, int]) -> str | None:
    """Return the clinical response, or None if the score is low but inputs are missing."""
    total = sum(scored.values())
    if total >= EMERGENCY:
        return "emergency"
    if total >= URGENT or 3 in scored.values():
        return "urgent"
    return "low" if len(scored) == len(INPUTS) else None
