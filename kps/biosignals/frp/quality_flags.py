"""Detects signs that a test's results are artefacts, although the analysis succeeded."""

from collections.abc import Mapping

import numpy as np

from kps.biosignals.frp.inputs import Series
from kps.biosignals.frp.science.phases import Cycle
from kps.biosignals.frp.science.rules import Rules
from kps.dsp.arrays import Floats
from ontology.frp import Muscle
from sib import BadInput

Levels = Mapping[Muscle, Floats]
"""Each muscle's mean |EMG| in each phase, over all cycles."""

_MAX_CLIPPED_SHARE = 0.05
_SHIFTS_S = np.arange(-12, 13) / 4
_CLEARLY_MORE = 1.3


def clipped(raw: Series, during: slice) -> bool:
    """Return whether the EMG is clipped, which lowers extension most and so raises the ratio."""
    at_limit = np.isin(raw.values[during], (raw.values.min(), raw.values.max()))
    return bool(at_limit.mean() > _MAX_CLIPPED_SHARE)


def in_microvolts(levels: Levels, rules: Rules, notes: list[str]) -> bool:
    """Return whether the amplitudes are plausible in µV, so that the RMS range applies."""
    strongest = max(float(each.max()) for each in levels.values())
    if rules.rms_high_uv / 5 < strongest < rules.rms_high_uv * 1000:
        return True
    notes.append(
        f"The strongest muscle reads {strongest:.2g} µV, so the EMG is hardly in the unit that its "
        "file gives. The ratios hold; for the RMS verdicts, correct the unit."
    )
    return False


def note_unvarying(levels: Levels, notes: list[str]) -> None:
    notes += [
        f"{muscle} is equally strong in every phase, as a loose electrode's noise is: "
        "look at its plot before you trust its verdicts."
        for muscle, each in levels.items()
        if each.max() < 1.15 * each.min()
    ]


def check_timing(
    filtered: Mapping[Muscle, Series],
    levels: Levels,
    bend: Series,
    cycles: list[Cycle],
    notes: list[str],
) -> None:
    """Warn or raise if the EMG does not peak during extension, which suggests misalignment."""
    _, bending, _, rising = np.sum([each / each.max() for each in levels.values()], axis=0)
    backwards = bending > _CLEARLY_MORE * rising
    if backwards and bend.values[-1] > cycles[-1].bend_deg / 2:
        raise BadInput(
            "it seems to begin with the patient bent, since the muscles work hardest on the way "
            "down: cut off what comes before the patient first stands, and check the offset"
        )
    spans = np.array([cycle.phases["extension"] for cycle in cycles])
    work = np.zeros(len(_SHIFTS_S))
    for muscle, series in filtered.items():
        total = np.abs(series.values).cumsum() / levels[muscle].max()
        work += np.diff(np.interp(spans + _SHIFTS_S[:, None, None], series.seconds, total)).sum(
            axis=(1, 2)
        )
    if backwards or work.max() > _CLEARLY_MORE * work[_SHIFTS_S == 0][0]:
        notes.append(
            "The muscles do not work hardest while the patient rises, so the phases may not fit "
            "the EMG. Before you trust the verdicts, look at the plots, and check the offset, that "
            "the files are of one test, and that it begins with the patient standing."
        )
