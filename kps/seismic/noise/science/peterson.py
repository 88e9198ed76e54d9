"""Peterson's (1993) new low and high noise models, in dB re 1 (m/s²)²/Hz."""

import numpy as np

from kps.seismic.common.traces import Floats

# From each period on, the level is A + B·log10(period).
_LOW = (
    (0.10, -162.36, 5.64),
    (0.17, -166.70, 0.00),
    (0.40, -170.00, -8.30),
    (0.80, -166.40, 28.90),
    (1.24, -168.60, 52.48),
    (2.40, -159.98, 29.81),
    (4.30, -141.10, 0.00),
    (5.00, -71.36, -99.77),
    (6.00, -97.26, -66.49),
    (10.00, -132.18, -31.57),
    (12.00, -205.27, 36.16),
    (15.60, -37.65, -104.33),
    (21.90, -114.37, -47.10),
    (31.60, -160.58, -16.28),
    (45.00, -187.50, 0.00),
    (70.00, -216.47, 15.70),
    (101.00, -185.00, 0.00),
    (154.00, -168.34, -7.61),
    (328.00, -217.43, 11.90),
    (600.00, -258.28, 26.60),
)
_HIGH = (
    (0.10, -108.73, -17.23),
    (0.22, -150.34, -80.50),
    (0.32, -122.31, -23.87),
    (0.80, -116.85, 32.51),
    (3.80, -108.48, 18.08),
    (4.60, -74.66, -32.95),
    (6.30, 0.66, -127.18),
    (7.90, -93.37, -22.42),
    (15.40, 73.54, -162.98),
    (20.00, -151.52, 10.01),
    (354.80, -206.66, 31.63),
)


def models(periods: Floats) -> tuple[Floats, Floats]:
    """Return the low and the high noise model. They are undefined (NaN) below 0.1 s."""
    levels = []
    for table in (_LOW, _HIGH):
        starts, a, b = np.array(table).T
        row = np.searchsorted(starts, periods, side="right") - 1
        levels.append(np.where(row < 0, np.nan, a[row] + b[row] * np.log10(periods)))
    return levels[0], levels[1]
