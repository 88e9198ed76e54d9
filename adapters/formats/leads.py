"""Maps lead labels and units to signals, for the EDF, WFDB and OpenSignals readers."""

import re
from datetime import datetime
from importlib import import_module
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from adapters.common.clocks import Times, first_time
from adapters.common.extras import missing_extra
from adapters.tabular.headings import parse_heading
from ontology import SIB
from sib import BadInput, ReadOptions, Recording, Signal

_ECG_LEAD = re.compile(r"(?:lead ?)?(?:(?:ml)?i{1,3}|av[rlf]|m?v[1-6]?|mcl\d|cm\d|d3)", re.I)
_SCALP_SITE = r"(?:fp|af|ft|fc|cp|tp|po|[ftcpoi])(?:z|\d{1,2})"
_EEG_LEAD = re.compile(rf"{_SCALP_SITE}(?:-(?:{_SCALP_SITE}|[am][12]|ref|le|avg))?", re.I)


def library(name: str, purpose: str) -> ModuleType:
    """Import a module of the `biosignals` extra, or raise an error that says how to install it."""
    try:
        return import_module(name)
    except ImportError:
        raise missing_extra("biosignals", purpose) from None


class Leads:
    """Adds evenly sampled signals with one start to a recording."""

    def __init__(self, recording: Recording, start: datetime | None, options: ReadOptions) -> None:
        start = options.start or start
        recording.dated = start is not None
        self.first = first_time(start, options, recording.notes)
        self._recording = recording
        self._times: dict[tuple[float, int], Times] = {}

    def add(self, label: str, unit: str, rate_hz: float, values: NDArray[np.float64]) -> None:
        if not 1e-4 < rate_hz <= 1e6:
            raise BadInput(f"it gives {label!r} a rate of {rate_hz:g} Hz: export it again")
        label, unit = label.strip(" .") or "signal", unit.strip()
        kind = (
            "ECG " if _ECG_LEAD.fullmatch(label) else "EEG " if _EEG_LEAD.fullmatch(label) else ""
        )
        column = parse_heading(kind + re.sub("(?i)^ekg", "ECG", label) + f" ({unit})")
        observed, name = SIB.Signal, f"{label} ({unit})" if unit else label
        if column.observed_property:
            try:
                values = column.convert(values, None)
            except BadInput:
                self._recording.notes.append(f"{label} is in no known unit, and was kept as it is.")
            else:
                observed, name = column.observed_property, column.rest
        taken = [s.name or "" for s in self._recording.find(observed)]
        signal = Signal(
            observed_property=observed,
            times=self._times_of(rate_hz, len(values)),
            values=values,
            name=f"{name} #{len(taken) + 1}".strip() if name in taken else name or None,
            rate_hz=float(rate_hz),
        )
        self._recording.signals += [signal] if len(values) else []

    def _times_of(self, rate_hz: float, count: int) -> Times:
        """Return sample times, shared by all leads of one rate to save memory.

        A day of ECG has thirty million samples.
        """
        if (rate_hz, count) not in self._times:
            offsets = np.arange(count, dtype=np.float64)
            offsets *= 1e6 / rate_hz
            times = np.rint(offsets, out=offsets).astype(np.int64)
            times += self.first.astype(np.int64)
            self._times[rate_hz, count] = times.view("datetime64[us]")
        return self._times[rate_hz, count]
