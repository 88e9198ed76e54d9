"""The default fall predictor: small neural networks over the trunk's last two seconds.

It is causal and needs only NumPy. `benchmarks/falls_training.py` makes its weights.
"""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kps.care.falls.science.kinematics import LAGS, History, Kinematics, features
from kps.dsp.frames import RATE, Floats, Framer, Micros, Run, lengths

_G = 9.80665  # not the ontology's, so that this module needs only NumPy
WEIGHTS = Path(__file__).with_name("weights.npz")
REFRACTORY = 1_000_000
"""Microseconds after a prediction in which there is no other."""
REST_G, REST_DEG_S = 0.15, 20.0
"""A frame within both of these of rest is never a fall."""
SETTLING = RATE
"""Frames after a start or a gap in which gravity is not yet known."""
_FRAMES_AT_ONCE = 4000
_MAX_WAITING = 600 * RATE

Weights = NDArray[np.float32]


@dataclass(frozen=True)
class Network:
    """An ensemble of networks. The members lie along the first axis of each array."""

    weights: list[Weights]
    biases: list[Weights]
    threshold: float

    def scores(self, inputs: Weights) -> Weights:
        for weights, biases in zip(self.weights[:-1], self.biases, strict=False):
            inputs = np.maximum(inputs @ weights + biases, 0)
        scores: Weights = (inputs @ self.weights[-1] + self.biases[-1])[..., 0].sum(axis=0)
        return scores / np.float32(len(inputs))


@cache
def load_weights() -> dict[str, Weights]:
    with np.load(WEIGHTS) as stored:
        return dict(stored)


def load_network() -> Network:
    weights, biases = ([load_weights()[f"{kind}{n}"] for n in range(3)] for kind in "wb")
    return Network(weights, biases, float(load_weights()["threshold"]))


def is_moving(force: Floats, turning: Floats) -> NDArray[np.bool_]:
    """Return which frames are not at rest, given acceleration in g and angular rate in rad/s."""
    return (np.abs(lengths(force) - 1) > REST_G) | (lengths(turning) > math.radians(REST_DEG_S))


class Predictor:
    """Predicts falls from one trunk or waist sensor, however its samples are chunked."""

    def __init__(self, network: Network | None = None) -> None:
        self._network = network or load_network()
        self._framers = Framer(), Framer()
        self._waiting: tuple[list[Run], list[Run]] = [], []
        self._kinematics, self._history = Kinematics(), History()
        self._began = self._next = self._quiet_until = -(1 << 62)

    def feed(
        self, acceleration: tuple[Micros, Floats] | None, angular_rate: tuple[Micros, Floats] | None
    ) -> list[int]:
        """Process samples (µs, m/s² and °/s), and return the times of new predictions.

        The two signals may arrive separately: a frame is evaluated once both cover it.
        """
        for samples, framer, waiting in zip(
            (acceleration, angular_rate), self._framers, self._waiting, strict=True
        ):
            waiting += framer.feed(*samples) if samples else ()
        forces, turnings = self._waiting
        predictions = []
        while forces and turnings:
            first = max(forces[0].first, turnings[0].first)
            stop = min(forces[0].stop, turnings[0].stop, first + _FRAMES_AT_ONCE)
            if first < stop:
                both = forces[0].between(first, stop), turnings[0].between(first, stop)
                predictions += self._evaluate(*both)
            for waiting in self._waiting:
                run = waiting[0]
                waiting[:1] = [run.between(stop, run.stop)] if stop < run.stop else []
        for waiting in self._waiting:
            while waiting and waiting[0].stop < waiting[-1].stop - _MAX_WAITING:
                del waiting[0]  # the sensor's other signal has stopped
        return predictions

    def _evaluate(self, acceleration: Run, angular_rate: Run) -> list[int]:
        if acceleration.first != self._next:
            self._kinematics, self._history = Kinematics(), History()
            self._began = acceleration.first
        self._next = acceleration.stop
        force, turning = acceleration.values / _G, np.radians(angular_rate.values)
        sums = self._history.sums(self._kinematics.channels(force, turning))
        rows = is_moving(force, turning).nonzero()[0]
        rows = rows[rows >= self._began + SETTLING - acceleration.first]
        if not len(rows):
            return []
        scores = self._network.scores(features(sums, rows + LAGS[-1] + 1))
        predictions = []
        for row in rows[scores > self._network.threshold]:
            time = int(max(acceleration.known_at[row], angular_rate.known_at[row]))
            if time >= self._quiet_until:
                predictions.append(time)
                self._quiet_until = time + REFRACTORY
        return predictions
