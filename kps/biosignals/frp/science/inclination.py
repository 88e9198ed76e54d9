"""The trunk's bend, from where "up" lies in the sensor's frame.

Unlike an Euler angle, that direction neither wraps at 180° nor folds at 90°, and it shows the bend
however the sensor is mounted.
"""

import numpy as np
import scipy

from kps.dsp.arrays import Floats
from kps.dsp.filters import band_pass

_BODY_BELOW_HZ = 3.0


def up_from_angles(roll_deg: Floats, pitch_deg: Floats) -> Floats:
    roll, pitch = np.radians(roll_deg), np.radians(pitch_deg)
    return np.column_stack(
        [-np.sin(pitch), np.sin(roll) * np.cos(pitch), np.cos(roll) * np.cos(pitch)]
    )


def up_from_acceleration(acceleration: Floats, rate_hz: float) -> Floats:
    """Estimate the up direction by low-pass filtering, which suits slow movement."""
    smooth = band_pass(acceleration, rate_hz, None, _BODY_BELOW_HZ)
    up: Floats = smooth / np.maximum(np.linalg.norm(smooth, axis=1, keepdims=True), 1e-12)
    return up


def up_from_inertia(acceleration: Floats, turning_deg_s: Floats, rate_hz: float) -> Floats:
    """Estimate the up direction with the offline VQF filter. The acceleration is in m/s²."""
    from vqf import offlineVQF

    gyroscope, accelerometer = map(np.ascontiguousarray, (np.radians(turning_deg_s), acceleration))
    quaternions = offlineVQF(gyroscope, accelerometer, None, 1 / rate_hz)["quat6D"]
    to_earth = scipy.spatial.transform.Rotation.from_quat(quaternions, scalar_first=True)
    return np.asarray(to_earth.inv().apply([0.0, 0.0, 1.0]), np.float64)


def bend_of(up: Floats) -> Floats:
    """Return the angle in degrees in the main plane of motion. Its zero and sign are arbitrary."""
    plane = np.linalg.eigh(up.T @ up)[1][:, 1:]
    return np.asarray(np.degrees(np.unwrap(np.arctan2(*(up @ plane).T))))
