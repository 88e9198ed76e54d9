"""The largest error of the ratios, on simulated tests with known truth."""

import argparse

from adapters.simulators.bending import BendingTest
from kps.biosignals.frp.analysis import frp
from tests.support.frp import BEYOND_REACH, CASES, MIXED, in_memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=500)
    seed = parser.parse_args().seed
    print(f"{'case':26} cycles  angles  inertia alone")
    for at, (name, case) in enumerate((CASES | BEYOND_REACH).items()):
        test = BendingTest(**{"relaxation": MIXED, "seed": seed + at, **case})
        files, truth = in_memory(test), test.ratios
        found = [frp(given)[0].values for given in (files, files[:2])]
        errors = [
            max(abs(e["ratio"] - truth[e["muscle"], e["cycle"]]) for e in each["events"])
            for each in found
        ]
        print(
            f"{name:26} {len(found[0]['cycles'])} of {test.cycles}", *(f"{e:7.3f}" for e in errors)
        )


if __name__ == "__main__":
    main()
