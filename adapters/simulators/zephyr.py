"""The bytes that a BioHarness would send."""

import struct
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from adapters.devices.zephyr.frames import Frame
from adapters.devices.zephyr.packets import HEADER, SUMMARY
from adapters.simulators.body import Body

_SUMMARY = struct.Struct("<BHHhhHHHB31xH13x")


def summary_frame(
    second: int,
    heart_rate: float,
    breathing_rate: float,
    activity: float,
    *,
    status: int = 0,
    battery: int = 80,
) -> bytes:
    """Encode a summary packet. `second` counts from 1970 on the strap's clock."""
    day = datetime.fromtimestamp(second, UTC)
    header = HEADER.pack(second % 256, day.year, day.month, day.day, second % 86_400 * 1000)
    rates = round(heart_rate), round(breathing_rate * 10)
    movement = round(activity * 100), round(activity * 220)
    fields = _SUMMARY.pack(2, *rates, -0x8000, 5, *movement, 3950, battery, status)
    return Frame(SUMMARY, header + fields).encode()


def summary_frames(body: Body, seconds: NDArray[np.int64]) -> bytes:
    vitals = body.vitals(seconds)
    columns = (seconds, vitals.heart_rate, vitals.breathing_rate, vitals.activity)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return b"".join(summary_frame(*row) for row in rows)
