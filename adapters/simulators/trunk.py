"""Simulates an inertial sensor on the waist: x to the left, y up, z forward."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ontology.units import STANDARD_GRAVITY

Floats = NDArray[np.float64]

_GAITS = {"walk": (1.8, 0.25), "run": (2.7, 0.9)}
"""Steps a second, and the bounce in g."""
_DROP_S, _LANDING_S = 0.65, 0.16


def act(
    script: Iterable[tuple[str, float]], rate_hz: float, seed: int = 0
) -> tuple[Floats, Floats]:
    """Return acceleration in m/s² and angular rate in °/s for a script of (action, seconds).

    The actions are `stand`, `walk`, `run`, `lie` and `fall`. The last two end on the ground, and
    any other begins by rising from it.
    """
    leans, lifts, lean = [], [], 0.0
    for action, seconds in script:
        time = np.arange(round(seconds * rate_hz)) / rate_hz
        target, lift = 88.0 * (action in ("lie", "fall")), np.zeros(len(time))
        if action == "fall":
            progress = np.minimum(time / (_DROP_S + _LANDING_S / 2), 1) ** 2.5
            sinking = 0.85 * np.sin(np.pi / 2 * time / _DROP_S) * (time < _DROP_S)
            landing = np.sin(np.pi * np.clip((time - _DROP_S) / _LANDING_S, 0, 1))
            lift = landing * sinking.sum() / landing.sum() - sinking
        else:
            progress = (1 - np.cos(np.pi * np.minimum(time / 3, 1))) / 2
        sway = np.zeros(len(time))
        if action in _GAITS:
            cadence, bounce = _GAITS[action]
            lift = bounce * np.sin(2 * np.pi * cadence * time)
            sway = 1.5 * np.sin(2 * np.pi * cadence * time) * np.minimum(seconds - time, 1)
        leans.append(lean + (target - lean) * progress + sway)
        lifts.append(lift)
        lean = target
    pitch, load_g = np.radians(np.concatenate(leans)), 1 + np.concatenate(lifts)
    force = np.column_stack([0 * pitch, load_g * np.cos(pitch), -load_g * np.sin(pitch)])
    turning = np.column_stack([np.degrees(np.gradient(pitch)) * rate_hz, 0 * pitch, 0 * pitch])
    random = np.random.default_rng(seed)
    force += random.normal(0, 0.006, force.shape)
    turning += random.normal(0, 0.5, turning.shape)
    return np.round(force * STANDARD_GRAVITY * 64) / 64, np.round(turning * 8) / 8
