"""Finds when the stimuli came."""

import re

import numpy as np

from kps.biosignals.common.channels import name_and_unit
from kps.common.samples import start_of, times_of
from kps.dsp.arrays import Floats, rising_edges
from ontology import SIB, Stream
from sib import Recording, Signal

MIN_STIMULI = 10
_MARKER_NAMES = re.compile(r"stim|trig|event|marker|^sti\b|^status$", re.I)


def is_marker(signal: Signal | Stream) -> bool:
    unnamed = signal.observed_property == SIB.Signal and _MARKER_NAMES.search(signal.name or "")
    return not signal.channels and (signal.observed_property == SIB.Marker or bool(unnamed))


def stimuli_in(recording: Recording) -> dict[str, Floats]:
    """Return the onsets, in seconds, of each marker that has enough of them."""
    origin, found = start_of(recording), {}
    for signal in filter(is_marker, recording.signals):
        known = np.isfinite(signal.values)
        seconds, values = (times_of(signal)[known] - origin) / 1e6, signal.values[known]
        if len(values) and np.ptp(values) > 0:
            low, high = values.min(), values.max()
            levels = np.unique(values)
            # Any code above the resting one is a stimulus; a measured pulse needs a margin.
            step = levels[1] - low if len(levels) <= 32 else high - low
            seconds = seconds[
                rising_edges(np.append(low, values), low + 0.3 * step, low + 0.6 * step) - 1
            ]
        elif not values.any():
            continue
        if len(seconds) >= MIN_STIMULI:
            found[name_and_unit(signal)[0]] = seconds
    return found
