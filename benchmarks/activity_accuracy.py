"""Scores activity recognition by the second: on HAPT, to which nothing is fitted, and SisFall."""

from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.movement_data import parser, sisfall, ticks
from kps.care.movement.science.bouts import ACTIVITIES, classify, initial_upright
from kps.care.movement.science.gait import SecondFeatures, extract_features
from kps.dsp.frames import degrees_between
from ontology.units import STANDARD_GRAVITY

HAPT = {1: "walking", 2: "walking", 3: "walking", 4: "still", 5: "still", 6: "lying"}
SISFALL = {"D01": "walking", "D02": "walking", "D03": "running", "D04": "running"}


def default(seconds: SecondFeatures) -> list[str]:
    return [ACTIVITIES[code].value for code in classify(seconds, initial_upright(seconds))[0]]


def plain_rule(seconds: SecondFeatures) -> list[str]:
    """Walking above the published 0.06 g; else lying beyond 60° from the mean of that walking."""
    moving = seconds.vmu > 0.06
    lying = degrees_between(seconds.mean, np.median(seconds.mean[moving], axis=0)) > 60
    return np.where(moving, "walking", np.where(lying, "lying", "still")).tolist()


def show(title: str, pairs: Counter[tuple[str, str]]) -> None:
    right = sum(count for (truth, found), count in pairs.items() if truth == found)
    wrong = ", ".join(
        f"{n} {truth} as {found}" for (truth, found), n in pairs.items() if truth != found
    )
    print(f"{title}: {right / pairs.total():.2%} of {pairs.total()} s ({wrong or 'none wrong'})")


def hapt(folder: Path) -> None:
    labels = np.loadtxt(folder / "labels.txt", dtype=int)
    for method, every in ((plain_rule, 1), (default, 1), (default, 2)):
        pairs: Counter[tuple[str, str]] = Counter()
        for path in sorted(folder.glob("acc_*.txt")):
            force = np.loadtxt(path) * STANDARD_GRAVITY
            seconds = extract_features(ticks(len(force), 50)[::every], force[::every])
            found, middles = np.array(method(seconds)), seconds.starts * 50 + 25
            for _, _, activity, first, last in labels[labels[:, 0] == int(path.name[7:9])]:
                if activity in HAPT:
                    inside = found[(middles >= first) & (middles <= last)]
                    pairs.update((HAPT[activity], str(each)) for each in inside)
        show(f"HAPT, {method.__name__}, {50 // every} Hz", pairs)


def main() -> None:
    data = parser(__doc__).parse_args().data
    hapt(data / "health/hapt/RawData")
    trials = sisfall(data)
    for code, truth in SISFALL.items():
        found = (
            default(extract_features(*t.acceleration)) for t in trials if t.name.startswith(code)
        )
        show(f"SisFall {code}", Counter((truth, each) for trial in found for each in trial))


if __name__ == "__main__":
    main()
