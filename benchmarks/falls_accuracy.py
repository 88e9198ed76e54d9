"""Scores the fall methods on SisFall, with people left out of training, and on UMAFall.

The default is trained again for each of four folds of people, which takes about three minutes.
"""

from collections.abc import Callable
from dataclasses import replace

from benchmarks import falls_training as training
from benchmarks.movement_data import Trial, parser, sisfall, umafall
from kps.care.falls.options import METHODS
from kps.care.falls.science.confirmation import confirm
from kps.care.falls.science.methods import Sensor, predict
from kps.care.falls.science.predictor import Network, Predictor
from kps.care.falls.science.scoring import TrialResult, describe, score
from kps.dsp.frames import Floats, frames_of

UNTOUCHED = {"SA05", "SA13", "SA21", "SE05", "SE11"}
"""No choice of feature, setting or threshold looked at these people. They are the first fold."""


def scored(trial: Trial, predictions: list[int], weights: Floats | None = None) -> TrialResult:
    times = trial.acceleration[0]
    return TrialResult(
        (times[-1] - times[0]) / 1e6,
        trial.impact / 1e6 if trial.is_fall else None,
        [time / 1e6 for time in predictions],
        [fall.impact / 1e6 for fall in confirm(frames_of(*trial.acceleration), weights)],
    )


def shipped(method: str) -> Callable[[Trial], TrialResult]:
    return lambda t: scored(t, predict([Sensor("trunk", t.acceleration, t.angular_rate)], method))


def slowed(trial: Trial, every: int) -> Trial:
    assert trial.angular_rate
    (times, force), (_, turning) = trial.acceleration, trial.angular_rate
    kept = times[::every]
    return replace(
        trial, acceleration=(kept, force[::every]), angular_rate=(kept, turning[::every])
    )


def left_out(trial: Trial, network: Network, weights: Floats, every: int) -> TrialResult:
    seen = slowed(trial, every)
    found = scored(seen, Predictor(network).feed(seen.acceleration, seen.angular_rate), weights)
    return replace(found, impact_s=trial.impact / 1e6 if trial.is_fall else None)


def show(title: str, trials: list[TrialResult], *, confirmation: bool = True) -> None:
    lines = describe(score(trials)).splitlines()
    print(f"\n{title}: " + "\n".join(lines if confirmation else lines[:-1]), flush=True)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--quick", action="store_true", help="Leave out the folds.")
    chosen = arguments.parse_args()
    trials = sisfall(chosen.data)
    for method in METHODS[1:]:
        show(f"SisFall, {method}", [*map(shipped(method), trials)], confirmation=False)
    for site in ("waist", "chest"):
        for method in METHODS:
            found = [*map(shipped(method), umafall(chosen.data, site))]
            show(f"UMAFall {site}, {method}", found, confirmation=method == "default")
    if chosen.quick:
        return
    (sums, examples), impacts = training.described(trials), training.confirmation_examples(trials)
    others = sorted({trial.person for trial in trials} - UNTOUCHED)
    results: dict[int, list[TrialResult]] = {1: [], 4: [], 10: []}
    for fold in (UNTOUCHED, *(set(others[first::3]) for first in range(3))):
        network = training.fit(sums, [each for each in examples if each.person not in fold])
        weights = training.fit_confirmation([each for each in impacts if each[0] not in fold])
        for every, found in results.items():
            found += [left_out(t, network, weights, every) for t in trials if t.person in fold]
        if fold is UNTOUCHED:
            show("SisFall, default, the five untouched people", results[1])
    for every, found in results.items():
        show(f"SisFall, default, all four folds, {200 // every} Hz", found)


if __name__ == "__main__":
    main()
