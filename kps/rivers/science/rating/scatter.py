"""Models the scatter of gaugings about their curve, in ln Q.

The variance has three parts: the gauging's stated uncertainty; a share of the discharge; and an
error of stage, which weighs most at low flow. Their sizes are not known, so a grid of candidates is
weighed. Errors follow Student's t, and a few gaugings are blunders that say nothing of the curve.
"""

import math
from itertools import product

import numpy as np

from kps.rivers.science.rating.curve import Floats

_FREEDOM = 10
"""Even, so that the distribution has a closed form."""
_PEAK = math.gamma((_FREEDOM + 1) / 2) / math.gamma(_FREEDOM / 2) / math.sqrt(_FREEDOM * math.pi)
_SERIES = [math.comb(2 * k, k) / 4**k for k in reversed(range(_FREEDOM // 2))]
_BLUNDER_RATE, _BLUNDER_SIZE = 0.01, 0.7
_SHARES = np.geomspace(0.002, 0.6, 26)
_STAGE_ERRORS = {0.0: 0.3, **dict.fromkeys(np.geomspace(0.0004, 0.0256, 7).tolist(), 0.1)}
"""Candidate stage errors, as fractions of the gauged range, with their prior probabilities."""
_TRUST = {1.0: 0.6, 0.6: 0.25, 0.3: 0.15}
"""Factors on the stated uncertainty, with their priors. It is often overstated."""
_USUAL_SHARE = (math.log(0.025), 1.1)


class Candidates:
    def __init__(self, *, stated: bool) -> None:
        trusts = _TRUST if stated else {1.0: 1.0}
        shares = _SHARES[::2] if stated else _SHARES
        grid = list(product(trusts, shares, _STAGE_ERRORS))
        self._sizes = np.array(grid) ** 2
        self.log_prior = np.array(
            [
                math.log(trusts[trust] * _STAGE_ERRORS[error])
                - 0.5 * ((math.log(share) - _USUAL_SHARE[0]) / _USUAL_SHARE[1]) ** 2
                for trust, share, error in grid
            ]
        )

    def variances(self, stated: Floats, steepness: Floats) -> Floats:
        """Return the variance for each candidate and point. `stated` is a standard deviation."""
        return np.asarray(self._sizes @ np.array([stated, np.ones_like(stated), steepness]) ** 2)


def misfit(residual: Floats, variance: Floats) -> Floats:
    """Return a valid gauging's negative log likelihood, up to a constant."""
    return (_FREEDOM + 1) / 2 * np.log1p(residual**2 / (_FREEDOM * variance))


def weight(residual: Floats, variance: Floats) -> Floats:
    return (_FREEDOM + 1) / (_FREEDOM * variance + residual**2)


def mixture_likelihood(residual: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return each gauging's log likelihood, and the probability that it is not an outlier."""
    inverse = 1 / (1 + residual**2 / (_FREEDOM * variance))
    sound = _PEAK * inverse ** ((_FREEDOM + 1) / 2) / np.sqrt(variance)
    blunder = _BLUNDER_RATE / (math.pi * _BLUNDER_SIZE * (1 + (residual / _BLUNDER_SIZE) ** 2))
    return np.log(sound + blunder), sound / (sound + blunder)


def half_width(variances: Floats, probabilities: Floats) -> Floats:
    """Return the half-width of the central 95 % of the candidates' mixture, at each point."""
    low, high = 2 * np.sqrt(variances.min(axis=0)), 3 * np.sqrt(variances.max(axis=0))
    for _ in range(14):
        middle = np.sqrt(low * high)
        rest = 1 / (1 + middle**2 / (_FREEDOM * variances))
        inside = probabilities @ (np.sqrt(1 - rest) * np.polyval(_SERIES, rest))
        low, high = np.where(inside < 0.95, middle, low), np.where(inside < 0.95, high, middle)
    return np.asarray(high)
