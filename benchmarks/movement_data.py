"""Loaders for the public recordings that the activity, fall and breathing methods are scored on."""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kps.dsp.frames import Floats, Micros
from ontology.units import STANDARD_GRAVITY

UMAFALL_SITES = {"pocket": 0, "chest": 1, "waist": 2, "wrist": 3}


@dataclass(frozen=True)
class Trial:
    name: str
    person: str
    is_fall: bool
    acceleration: tuple[Micros, Floats]
    angular_rate: tuple[Micros, Floats] | None = None

    @property
    def impact(self) -> int:
        times, values = self.acceleration
        return int(times[np.linalg.norm(values, axis=1).argmax()])


def parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    folder = os.environ.get("SIB_TEST_DATA")
    parser.add_argument("--data", type=Path, default=folder, required=not folder)
    return parser


def ticks(count: int, rate_hz: float) -> Micros:
    return np.rint(np.arange(count) * (1e6 / rate_hz)).astype(np.int64)


def sisfall(data: Path) -> list[Trial]:
    trials = []
    with np.load(data / "health/sisfall/training.npz") as stored:
        for name in sorted(stored):
            counts = stored[name].astype(np.float64)
            times = ticks(len(counts), 200)
            acceleration = times, counts[:, :3] * (STANDARD_GRAVITY / 256)
            angular_rate = times, counts[:, 3:6] * (4000 / 65536)
            trials.append(Trial(name, name[4:8], name[0] == "F", acceleration, angular_rate))
    return trials


def umafall(data: Path, site: str) -> list[Trial]:
    trials = []
    for path in sorted((data / "health/umafall").glob("*.csv")):
        lines = path.read_text(encoding="latin-1").splitlines()
        rows = np.array([line.split(";")[:7] for line in lines if line[:1].isdigit()], float)
        sensors = []
        for kind, scale in ((0, STANDARD_GRAVITY), (1, 1)):
            own = rows[(rows[:, 5] == kind) & (rows[:, 6] == UMAFALL_SITES[site])]
            times, firsts = np.unique(own[:, 0].astype(np.int64) * 1000, return_index=True)
            sensors.append((times, own[firsts, 2:5] * scale))
        if len(sensors[0][0]):
            turning = sensors[1] if len(sensors[1][0]) else None
            trials.append(
                Trial(path.stem, path.stem[16:18], "_Fall_" in path.stem, sensors[0], turning)
            )
    return trials
