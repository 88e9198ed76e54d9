"""Gaugings as arrays."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kps.rivers.science.rating.curve import Floats, Mask

USUAL_UNCERTAINTY = 0.07
"""The 95 % uncertainty assumed when none is stated: that of a current meter."""
MODEL_UNCERTAINTY = 0.15


@dataclass(frozen=True)
class Points:
    stage: Floats
    discharge: Floats
    uncertainty: Floats
    """The 95 % uncertainty, as a fraction of the discharge. NaN where it is not stated."""
    modelled: Mask
    seconds: Floats
    """The time in seconds since 1970, or NaN if undated."""

    @classmethod
    def of(
        cls,
        stage: ArrayLike,
        discharge: ArrayLike,
        uncertainty: ArrayLike = np.nan,
        modelled: ArrayLike = False,
        seconds: ArrayLike = np.nan,
    ) -> Self:
        def column(values: ArrayLike) -> Floats:
            return np.broadcast_to(np.asarray(values, dtype=np.float64), np.shape(stage))

        return cls(
            column(stage),
            column(discharge),
            column(uncertainty),
            column(modelled) > 0,
            column(seconds),
        )

    def __len__(self) -> int:
        return len(self.stage)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Points":
        return Points(*(column[rows] for column in vars(self).values()))

    @property
    def assumed_uncertainty(self) -> Floats:
        """Each point's uncertainty. Missing ones get the median of those stated."""
        stated = self.uncertainty[~np.isnan(self.uncertainty) & ~self.modelled]
        usual = np.median(stated) if len(stated) else USUAL_UNCERTAINTY
        fallback = np.where(self.modelled, MODEL_UNCERTAINTY, usual)
        return np.where(np.isnan(self.uncertainty), fallback, self.uncertainty)
