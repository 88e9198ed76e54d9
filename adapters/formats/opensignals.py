"""The HDF5 files of PLUX's OpenSignals."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from adapters.formats.leads import Leads, library
from sib import BadInput, Reader, ReadOptions, Recording

_EMG_SPAN_MV = 3.0
"""A biosignalsplux's 3 V, over its EMG sensor's gain of 1000."""


def _read(path: Path, options: ReadOptions) -> Recording:
    h5py = library("h5py", "reading HDF5")
    recording = Recording(source=str(path), format="OpenSignals HDF5")
    try:
        with h5py.File(path, "r") as file:
            for device in file.values():
                _add(device, Leads(recording, _start(device.attrs), options))
    except (OSError, LookupError, ValueError, TypeError) as error:
        raise BadInput(
            f"it is damaged, or not from OpenSignals ({error}): export it again"
        ) from None
    if not recording.signals:
        raise BadInput("it holds no channel: export it again from OpenSignals")
    return recording


def _start(attributes: Any) -> datetime | None:
    with suppress(KeyError, ValueError):
        text = f"{attributes['date']} {attributes['time']}"
        return datetime.strptime(text, "%Y-%m-%d %H:%M:%S.%f")  # noqa: DTZ007
    return None


def _add(device: Any, leads: Leads) -> None:
    attributes = device.attrs
    for number, bits in zip(
        attributes["channels"],
        attributes["resolution"][-len(attributes["channels"]) :],
        strict=True,
    ):
        channel = device[f"raw/channel_{number}"]
        counts, sensor = np.asarray(channel, np.float64).ravel(), str(channel.attrs["sensor"])
        label, rate_hz = f"{sensor} {channel.attrs['label']}", float(attributes["sampling rate"])
        if sensor == "EMG" and "plux" in str(attributes["device"]):
            leads.add(label, "mV", rate_hz, (counts / 2.0**bits - 0.5) * _EMG_SPAN_MV)
        else:
            leads.add(label, "counts", rate_hz, counts)


reader = Reader(
    description="OpenSignals HDF5",
    recognises=lambda _, head: head.startswith(b"\x89HDF\r\n\x1a\n"),
    read=_read,
)
