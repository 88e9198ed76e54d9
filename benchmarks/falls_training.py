"""Fits the fall predictor and the confirmation to SisFall, and writes their `weights.npz`.

SisFall: A. Sucerquia, J. D. López, J. F. Vargas-Bonilla, Sensors 17(1):198, 2017.

A trial has no label for the moment at which a fall begins, so none is assumed: the loss asks that
the highest score before each of several deadlines be high in a fall, and that the highest score
of a daily activity be low.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from benchmarks.movement_data import Trial, parser, sisfall, ticks
from kps.care.falls.science.confirmation import candidates
from kps.care.falls.science.kinematics import LAGS, History, Kinematics, features
from kps.care.falls.science.predictor import SETTLING, WEIGHTS, Network, Weights, is_moving
from kps.dsp.frames import Floats, frames_of
from ontology.units import STANDARD_GRAVITY

COPIES = 6
MEMBERS = 4
HIDDEN = (48, 24)
STEPS = 900
BAG = 40
FALLS_A_STEP, OTHERS_A_STEP = 16, 32
DEADLINES_S = {0.045: 2.0, 0.2: 0.05}
"""Before the impact, each with its weight in the loss."""
QUIET_WEIGHT = 3.0
NOISE = 0.2
DECAY = 0.4
THRESHOLD = -1.2
CONFIRMATION_MARGIN = 1.0
"""In log odds: falls are far rarer in life than among the candidates here."""
Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Example:
    person: str
    is_fall: bool
    quiet: Rows
    """Rows of the sums at which there must be no prediction."""
    falling: Rows
    leads_s: NDArray[np.float64]


def disturbed(trial: Trial, random: np.random.Generator) -> tuple[Trial, int]:
    """As another device might have recorded a slightly quicker or slower person; and the impact."""
    assert trial.angular_rate
    (times, force), (_, turning) = trial.acceleration, trial.angular_rate
    if len(times) > 6000:
        part = slice(first := random.integers(len(times) - 3000), first + 3000)
        times, force, turning = ticks(3000, 200), force[part], turning[part]
    pace = random.uniform(0.88, 1.12)
    force = force * random.normal(1, 0.02, 3) + random.normal(0, 0.35, 3)
    turning = turning * pace * random.normal(1, 0.04) + random.normal(0, 1.5, 3)
    if random.random() < 0.15:
        turning = turning.clip(-250, 250)
    every = random.choice([1, 1, 1, 2, 4, 4, 8, 10])
    kept = slice(random.integers(every), None, every)
    times = (times / pace).astype(np.int64)
    sensors = (times[kept], force[kept]), (times[kept], turning[kept])
    return Trial(trial.name, trial.person, trial.is_fall, *sensors), round(trial.impact / pace)


def described(trials: list[Trial]) -> tuple[Weights, list[Example]]:
    """The running sums of every trial and of its disturbed copies, end to end."""
    random, sums, examples, offset = np.random.default_rng(0), [], [], 0
    for original in trials:
        copies = [disturbed(original, random) for _ in range(COPIES - 1)]
        for trial, impact in [(original, original.impact), *copies]:
            assert trial.angular_rate
            (run,), (rates,) = frames_of(*trial.acceleration), frames_of(*trial.angular_rate)
            force, turning = run.values / STANDARD_GRAVITY, np.radians(rates.values)
            sums.append(History().sums(Kinematics().channels(force, turning)).astype(np.float32))
            frames = np.flatnonzero(is_moving(force, turning)[SETTLING:]) + SETTLING
            rows, leads_s = frames + offset + LAGS[-1] + 1, (impact - run.known_at[frames]) / 1e6
            falling = trial.is_fall & (leads_s >= 0.045) & (leads_s <= 0.045 + BAG / 50)
            quiet = (not trial.is_fall) | (leads_s > 1.5) | (leads_s < -2)
            examples.append(
                Example(trial.person, trial.is_fall, rows[quiet], rows[falling], leads_s[falling])
            )
            offset += len(sums[-1])
    return np.concatenate(sums), examples


def _bag_gradient(scores: Weights, counted: NDArray[np.bool_], is_fall: bool) -> Weights:
    """Of the logistic loss on each bag's soft maximum."""
    scores = np.where(counted, scores, -60)
    top = scores.max(axis=1, keepdims=True)
    shares = np.exp(scores - top)
    shares /= shares.sum(axis=1, keepdims=True)
    pooled = (shares * scores).sum(axis=1, keepdims=True)
    return (1 / (1 + np.exp(-pooled.clip(-30, 30))) - is_fall) * shares * counted


def _member(sums: Weights, examples: list[Example], seed: int) -> list[Weights]:
    """One network's weights and biases in turn, fitted by AdamW."""
    random = np.random.default_rng(seed)
    falls = [each for each in examples if len(each.falling)]
    falling = np.array([np.resize(each.falling, BAG) for each in falls])
    leads_s = np.array([np.resize(each.leads_s, BAG) for each in falls])
    others = [each for each in examples if len(each.quiet)]
    quiet = np.array([random.choice(each.quiet, BAG) for each in others])
    hardness = np.array([0.3 if each.is_fall else 1.0 for each in others])
    sample = features(sums, random.choice(np.append(falling, quiet), 20_000))
    centre, spread = sample.mean(axis=0), sample.std(axis=0)
    sizes = (len(centre), *HIDDEN, 1)
    model = []
    for inputs, outputs in pairwise(sizes):
        model += [random.normal(0, inputs**-0.5, (inputs, outputs)), np.zeros(outputs)]
    model = [each.astype(np.float32) for each in model]
    means, squares = ([np.zeros_like(each) for each in model] for _ in range(2))
    noise = random.standard_normal((20_000, len(centre)), np.float32) * np.float32(NOISE)
    for step in range(1, STEPS + 1):
        chosen = random.integers(len(falls), size=FALLS_A_STEP)
        calm = random.choice(len(others), OTHERS_A_STEP, p=hardness / hardness.sum())
        # A bag keeps its highest-scoring rows, and draws the others afresh.
        for at in calm:
            rows = others[at].quiet
            quiet[at, BAG // 4 :] = rows[random.integers(len(rows), size=BAG - BAG // 4)]
            near = rows.searchsorted(quiet[at, 0]) + random.integers(-8, 9, 5)
            quiet[at, -5:] = rows[near.clip(0, len(rows) - 1)]
        rows = np.append(falling[chosen], quiet[calm])
        first = random.integers(len(noise) - len(rows))
        layers = [(features(sums, rows) - centre) / spread + noise[first : first + len(rows)]]
        for weights, biases in zip(model[:-2:2], model[1:-2:2], strict=True):
            layers.append(np.maximum(layers[-1] @ weights + biases, 0))
        high, low = np.split((layers[-1] @ model[-2] + model[-1]).reshape(-1, BAG), [FALLS_A_STEP])
        quiet[calm] = np.take_along_axis(quiet[calm], np.argsort(-low, axis=1), axis=1)
        for_falls = sum(
            weight * _bag_gradient(high, leads_s[chosen] >= deadline, True) / FALLS_A_STEP
            for deadline, weight in DEADLINES_S.items()
        )
        for_others = QUIET_WEIGHT * _bag_gradient(low, np.isfinite(low), False) / OTHERS_A_STEP
        error = np.append(for_falls, for_others).astype(np.float32)[:, None]
        gradients: list[Weights] = []
        for depth in reversed(range(len(layers))):
            gradients[:0] = [layers[depth].T @ error, error.sum(axis=0)]
            if depth:
                error = (error @ model[2 * depth].T) * (layers[depth] > 0)
        pace = 4e-3 * min(step / 50, 1 - step / STEPS)
        for value, gradient, mean, square in zip(model, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            value -= pace * (mean / (np.sqrt(square) + 1e-7) + DECAY * value)
    model[0] /= spread[:, None]
    model[1] -= centre @ model[0]
    return model


def fit(sums: Weights, examples: list[Example]) -> Network:
    members = [_member(sums, examples, seed) for seed in range(MEMBERS)]
    stacked = [np.stack(each) for each in zip(*members, strict=True)]
    return Network(stacked[::2], [biases[:, None] for biases in stacked[1::2]], THRESHOLD)


def confirmation_examples(trials: list[Trial]) -> list[tuple[str, bool, Floats]]:
    """Each candidate's person, truth and measures, at 200, 50 and 20 Hz."""
    return [
        (trial.person, trial.is_fall, measures)
        for trial in trials
        for every in (1, 4, 10)
        for run in frames_of(*(each[::every] for each in trial.acceleration))
        for fall, measures in candidates(run)
        if not trial.is_fall or abs(fall.impact - trial.impact) < 3e6
    ]


def fit_confirmation(examples: list[tuple[str, bool, Floats]]) -> Floats:
    """Ridge logistic regression, by Newton's method."""
    _, truth, measures = map(np.array, zip(*examples, strict=True))
    ridge, weights = np.diag(measures.var(axis=0)), np.zeros(measures.shape[1])
    for _ in range(30):
        chances = 1 / (1 + np.exp(-measures @ weights))
        curvature = (measures.T * chances * (1 - chances)) @ measures + ridge
        weights += np.linalg.solve(curvature, measures.T @ (truth - chances) - ridge @ weights)
    weights[-1] -= CONFIRMATION_MARGIN
    return weights


def main() -> None:
    trials = sisfall(parser(__doc__).parse_args().data)
    network = fit(*described(trials))
    arrays = {f"w{n}": each for n, each in enumerate(network.weights)}
    arrays |= {f"b{n}": each for n, each in enumerate(network.biases)}
    arrays["confirmation"] = fit_confirmation(confirmation_examples(trials))
    np.savez_compressed(WEIGHTS, threshold=network.threshold, **arrays)
    print(f"Wrote {sum(each.size for each in arrays.values()):,} weights to {WEIGHTS.name}")


if __name__ == "__main__":
    main()
