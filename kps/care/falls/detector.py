"""The fall predictor for `sib gateway --detector falls`, with no broker in its path."""

from collections import defaultdict
from datetime import datetime

from kps.care.common.sensors import has_three_axes, samples, site_of
from kps.care.falls.science.predictor import Predictor, load_network
from kps.common.timing import to_datetime
from ontology import SIB
from sib import Signal


class FallDetector:
    """Predicts falls from one trunk or waist device with an accelerometer and a gyroscope."""

    def __init__(self) -> None:
        load_network()  # so that the first batch does not wait for the disk
        self._predictors: dict[str | None, Predictor] = defaultdict(Predictor)

    def feed(self, signals: list[Signal]) -> list[datetime]:
        """Process the device's new samples, and return the times of new predictions."""
        predictions = []
        for signal in signals:
            inertial = signal.observed_property in (SIB.Acceleration, SIB.AngularRate)
            if inertial and has_three_axes(signal) and site_of(signal.name) == "trunk":
                predictor, fresh = self._predictors[signal.name], samples(signal)
                turning = signal.observed_property == SIB.AngularRate
                predictions += predictor.feed(*((None, fresh) if turning else (fresh, None)))
        return [to_datetime(time) for time in sorted(predictions)]
