"""Chooses among the predictors."""

from collections.abc import Sequence
from dataclasses import dataclass

from kps.care.falls.science.baselines import SITES, baseline, debounce, paired
from kps.care.falls.science.predictor import Predictor
from kps.dsp.frames import Floats, Micros

_SAMPLES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Sensor:
    site: str
    acceleration: tuple[Micros, Floats]
    angular_rate: tuple[Micros, Floats] | None


def supports_site(method: str, site: str) -> bool:
    return site == "trunk" or (method != "default" and site in SITES)


def predict(sensors: Sequence[Sensor], method: str) -> list[int]:
    """Return the prediction times of one sensor or a pair. A sensor needs a gyroscope."""
    specific = method == "baseline2"
    found = [
        _default(each.acceleration, each.angular_rate)
        if method == "default"
        else baseline(each.acceleration, each.angular_rate, each.site, specific=specific)
        for each in sensors
        if each.angular_rate
    ]
    if len(found) == 2:
        return paired(*found, specific=specific)
    return debounce(time for times in found for time in times)


def _default(acceleration: tuple[Micros, Floats], angular_rate: tuple[Micros, Floats]) -> list[int]:
    (times, forces), (turn_times, turnings) = acceleration, angular_rate
    predictor, predictions, fed = Predictor(), [], 0
    for first in range(0, len(times), _SAMPLES_AT_ONCE):
        part = slice(first, first + _SAMPLES_AT_ONCE)
        turns = slice(fed, fed := int(turn_times.searchsorted(times[part][-1], "right")) + 1)
        predictions += predictor.feed(
            (times[part], forces[part]), (turn_times[turns], turnings[turns])
        )
    return predictions
