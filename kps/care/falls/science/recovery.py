"""Whether, and when, a person got up after a fall.

An upright trunk may be sitting on the floor, so only walking shows that the person is up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kps.care.falls.science.confirmation import CONFIRMATION_FRAMES
from kps.care.movement.science.gait import AT_REST, SecondFeatures
from kps.common.timing import SECOND
from kps.dsp.frames import STEP, degrees_between
from ontology.falls import Outcome

_UPRIGHT_DEG = 35.0
_HELD_S = 5


@dataclass(frozen=True)
class Recovery:
    """When the person was first upright and first walked, in microseconds; None if not yet."""

    upright: int | None = None
    walking: int | None = None

    @property
    def outcome(self) -> Outcome:
        if self.walking is not None:
            return Outcome.GOT_UP
        return Outcome.DOWN if self.upright is None else Outcome.UPRIGHT


def detect_recovery(seconds: SecondFeatures, impact: int, before: Sequence[float]) -> Recovery:
    seconds = seconds.where(seconds.starts * SECOND >= impact + CONFIRMATION_FRAMES * STEP)
    if len(seconds.starts) < _HELD_S:
        return Recovery()

    def first(holds: np.ndarray) -> int | None:
        held = np.flatnonzero(sliding_window_view(holds, _HELD_S).all(axis=1))
        return int(seconds.starts[held[0]]) * SECOND if len(held) else None

    lean = degrees_between(seconds.mean, np.array(before))
    # Crawling or a seizure has a rhythm too, but not an upright trunk.
    upright = lean < _UPRIGHT_DEG
    return Recovery(first(upright), first(upright & (seconds.gait != AT_REST)))
