"""Finds the most probable shape with each number of segments, and the evidence for it."""

from dataclasses import dataclass

import numpy as np

from kps.rivers.science.rating import scatter, shape
from kps.rivers.science.rating.curve import Floats, Mask

MIN_STAGES = 3
"""The number of distinct gauged stages that a segment needs."""
_JOINS_TRIED = 14
_PRUNING_MARGIN = 12.0
"""Scatter candidates whose log probability is further below the best are skipped."""


@dataclass(frozen=True)
class Solution:
    row: Floats
    log_evidence: float
    candidates: Floats
    """The probability of each candidate for the scatter."""
    variance: Floats
    soundness: Floats
    covariance: Floats


class Search:
    """Fits shapes to ln Q (`y`) over `x` from 0 to 1. `stated` is each point's own SD."""

    def __init__(self, x: Floats, y: Floats, stated: Floats, prior: shape.Prior) -> None:
        self.x, self.y, self.stated, self.prior = x, y, stated, prior
        self.scatter = scatter.Candidates(stated=bool(stated.any()))
        self._stages = np.unique(x)

    def single(self) -> Solution:
        depths = [self.prior.first_depth] if self.prior.first_depth else [0.003, 0.03, 0.3, 1.5]
        rows = []
        for depth in depths:
            gained = np.log1p(self.x / depth)
            exponent = np.clip(np.polyfit(gained, self.y, 1)[0], 0.5, 5)
            rows.append([np.median(self.y - exponent * gained), *np.log([depth, exponent])])
        best = self._descend(np.array(rows), self.stated**2 + 0.08**2, 10)[0]
        return self._settle(best)

    def extended(self, simpler: Solution) -> Solution | None:
        """Return the best solution with one more join, or None if there are too few gaugings."""
        between = (self._stages[1:] + self._stages[:-1]) / 2
        between = between[MIN_STAGES - 1 : len(between) - MIN_STAGES + 1]
        if not len(between):
            return None
        by_rank = np.linspace(0, len(between) - 1, _JOINS_TRIED).round().astype(int)
        by_height = np.searchsorted(between[:-1], np.linspace(0.15, 0.85, 6))
        joins = between[np.union1d(by_rank, by_height)]
        rows = np.array([shape.with_join(simpler.row, join) for join in joins])
        rows = rows[self._allowed(rows)]
        if not len(rows):
            return None
        rows = self._descend(rows, simpler.variance, 6)[:4]
        return self._settle(self._descend(rows, simpler.variance, 10)[0])

    def reduced(self, richer: Solution) -> Solution:
        """Return the best solution with one join fewer, since a greedily added one may be
        redundant.
        """
        joins = range(3, len(richer.row), 3)
        rows = np.array([np.delete(richer.row, slice(join, join + 3)) for join in joins])
        return self._settle(self._descend(rows, 4 * richer.variance, 12)[0])

    def _settle(self, row: Floats) -> Solution:
        """Fit the scatter and the shape alternately."""
        found = self._weigh(row)
        for _ in range(2):
            row = self._descend(row[None], found.variance, 8, found.soundness)[0]
            found = self._weigh(row)
        return found

    def _weigh(self, row: Floats) -> Solution:
        """Compute the evidence by Laplace's approximation, summed over the scatter candidates."""
        residual = self.y - shape.log_discharge(row[None], self.x)[0]
        variances = self.scatter.variances(self.stated, shape.steepness(row, self.x))
        likelihood, soundness = scatter.mixture_likelihood(residual, variances)
        score = likelihood.sum(axis=1) + self.scatter.log_prior
        near = np.flatnonzero(score > score.max() - _PRUNING_MARGIN - len(row))
        (slopes,), (expected,) = shape.gradient(row[None], self.x), self.prior.gradient(row[None])
        weights = soundness[near] * scatter.weight(residual, variances[near])
        pairs = (slopes[:, None] * slopes).reshape(-1, len(self.x))
        curvature = (weights @ pairs.T).reshape(-1, len(row), len(row)) + expected @ expected.T
        score = score[near] - 0.5 * np.linalg.slogdet(curvature)[1]
        odds = np.exp(score - score.max())
        share, candidates = odds / odds.sum(), np.zeros(len(variances))
        candidates[near] = share
        return Solution(
            row,
            float(score.max() + np.log(odds.sum()) + self.prior.log_density(row)),
            candidates,
            np.exp(share @ np.log(variances[near])),
            share @ soundness[near],
            np.linalg.inv(curvature[score.argmax()]),
        )

    def _descend(
        self, rows: Floats, variance: Floats, steps: int, soundness: Floats | float = 1.0
    ) -> Floats:
        """Run Levenberg-Marquardt from every row at once. Return the rows, the best first."""

        def assess(rows: Floats) -> tuple[Floats, Floats, Floats]:
            residual = self.y - shape.log_discharge(rows, self.x)
            surprise = self.prior.surprise(rows)
            misfit = (soundness * scatter.misfit(residual, variance)).sum(axis=1)
            return misfit + 0.5 * (surprise**2).sum(axis=1), residual, surprise

        rows, damping = rows.copy(), np.full(len(rows), 1e-4)
        cost, residual, surprise = assess(rows)
        diagonal = np.arange(rows.shape[1])
        for _ in range(steps):
            slopes, expected = shape.gradient(rows, self.x), self.prior.gradient(rows)
            weighted = slopes * (soundness * scatter.weight(residual, variance))[:, None]
            curvature = weighted @ slopes.mT + expected @ expected.mT
            curvature[:, diagonal, diagonal] *= 1 + damping[:, None]
            pull = weighted @ residual[..., None] - expected @ surprise[..., None]
            step = np.linalg.solve(curvature, pull)[..., 0]
            tried = rows + step / np.maximum(1, np.abs(step[:, 1:]).max(axis=1, keepdims=True))
            # Keep the joins of a step that would leave a segment too few gaugings, and try the
            # rest.
            stuck = ~self._allowed(tried)
            tried[stuck, 3::3] = rows[stuck, 3::3]
            new_cost, new_residual, new_surprise = assess(tried)
            gain = cost - new_cost
            better = gain > 0
            rows[better], cost[better] = tried[better], new_cost[better]
            residual[better], surprise[better] = new_residual[better], new_surprise[better]
            damping *= np.where(better, 0.2, 12)
            if (np.abs(gain) < 2e-3).all():
                break
        return rows[np.argsort(cost)]

    def _allowed(self, rows: Floats) -> Mask:
        below = np.searchsorted(self._stages, rows[:, 3::3])
        counts = np.diff(below, prepend=0, append=len(self._stages))
        return np.asarray((counts >= MIN_STAGES).all(axis=1))
