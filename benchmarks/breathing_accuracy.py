"""Scores the breathing rate on RRuJO, ICBHI, simulated breath, and sounds that are not breath."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from adapters.formats.sound_profile import Profiler
from adapters.simulators import breath
from benchmarks.movement_data import parser
from kps.care.breathing.science.baseline import baseline
from kps.care.breathing.science.rate import estimate
from kps.dsp.frames import Floats

MISLABELLED = {"2023022210352": 10}
SIMULATED_HZ = 2000
RATES = (6, 8, 11, 14, 17, 23, 28, 35, 44, 55, 66, 78, 90)

Case = tuple[float | None, Floats]


def profile(samples: Floats, rate_hz: float) -> Floats:
    return Profiler(rate_hz).feed(samples.astype(np.float32))


def recorded(paths: list[Path], paces: tuple[float, ...] = (1,)) -> Iterator[Case]:
    """Playing a recording faster or slower moves its rate away from the five of RRuJO."""
    for path in paths:
        samples, rate_hz = soundfile.read(path)
        if path.with_suffix(".txt").exists():
            cycles = np.loadtxt(path.with_suffix(".txt"))
            truth = 60 / float(np.median(cycles[:, 1] - cycles[:, 0]))
        else:
            truth = MISLABELLED.get(path.stem) or int(path.parent.name)
        yield from ((truth * pace, profile(samples, rate_hz * pace)) for pace in paces)


def simulated(*, nasal: bool) -> Iterator[Case]:
    random = np.random.default_rng(2024)
    for rate in RATES:
        for spread in (0.02, 0.08):
            passed = breath.cycles(rate, 60, SIMULATED_HZ, random, spread)
            airflow = breath.flow(passed, random.uniform(0.33, 0.5), random.uniform(0.4, 0.5))
            if nasal:
                heard = np.round(128 * breath.nasal(airflow, SIMULATED_HZ, random)) / 128
            else:
                heard = breath.stethoscope(airflow, SIMULATED_HZ, random)
                heard += 0.15 * breath.heart(
                    len(heard), SIMULATED_HZ, random.uniform(55, 110), random
                )
            yield passed[-1] - passed[0], profile(heard, SIMULATED_HZ)


def not_breath() -> Iterator[Case]:
    random, count = np.random.default_rng(2024), 60 * SIMULATED_HZ
    for pulse in range(50, 120, 7):
        noise = random.normal(0, 0.02, count)
        gusts = np.exp(
            np.interp(np.arange(count), np.linspace(0, count, 90), random.normal(size=90))
        )
        heart = 0.3 * breath.heart(count, SIMULATED_HZ, pulse, random) + noise / 5
        for heard in (noise, noise.cumsum() / 100, noise * gusts / 4, heart):
            yield None, profile(heard, SIMULATED_HZ)


def show(title: str, cases: Iterator[Case]) -> None:
    listed, said = list(cases), []
    for method in (baseline, estimate):
        pairs = [(truth, method(rows).rate) for truth, rows in listed]
        right = sum(abs(truth - rate) <= 1 for truth, rate in pairs if truth and rate)
        none = sum(rate is None for _, rate in pairs)
        said.append(f"{right:3} / {len(pairs) - right - none:2} / {none:2}")
    print(f"{title:36}{len(listed):3}   {said[0]}   {said[1]}", flush=True)


def main() -> None:
    folder = parser(__doc__).parse_args().data / "health"
    by_rate = [sorted(each.glob("*.wav")) for each in sorted(folder.glob("rrujo/*/*"))]
    tuned, untouched = [paths[0] for paths in by_rate], [p for paths in by_rate for p in paths[1:]]
    print(f"{'within 1 a minute / wrong / no rate':43}baseline        default")
    show("RRuJO, left out of tuning", recorded(untouched))
    show("RRuJO, tuned on", recorded(tuned))
    show("RRuJO, all, at 0.85, 1.3, 1.7 speed", recorded(tuned + untouched, (0.85, 1.3, 1.7)))
    show("ICBHI", recorded(sorted(folder.glob("icbhi/*.wav"))))
    show("Simulated nasal, 6 to 90", simulated(nasal=True))
    show("Simulated stethoscope, 6 to 90", simulated(nasal=False))
    show("Simulated noise, or a heart alone", not_breath())


if __name__ == "__main__":
    main()
