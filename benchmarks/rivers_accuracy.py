"""How well rating curves predict gaugings that were left out, and which shifts are found."""

import argparse
import os
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

import sib
from kps.rivers.common.curves import points_of
from kps.rivers.rating.analysis import shifts
from kps.rivers.science.rating.baseline import baseline
from kps.rivers.science.rating.fit import Fit, fit
from kps.rivers.science.rating.points import Points

# Each set's unit, and the RMS error in percent that was measured for ratingcurve 1.1.0.
RATINGCURVE = {
    "green_channel": ("ft", 2.4),
    "co_channel": ("ft", 2.0),
    "chalk_artificial": ("ft", 2.9),
    "isere": ("m", 4.4),
    "nordura": ("m", 8.3),
}
BDRC = ("jokdal", "krokfors", "norn", "skogsliden", "spanga")
SAME_SHIFT_DAYS = 30


def hydro_folder() -> Path:
    parser = argparse.ArgumentParser()
    parser.add_argument("--data", type=Path, default=os.environ.get("SIB_TEST_DATA"))
    return (
        parser.parse_args().data or parser.error("give --data, or set $SIB_TEST_DATA")
    ) / "hydro"


def read(path: Path, unit: str = "m", **extra: str) -> sib.Recording:
    return sib.read(path, sib.ReadOptions(unit=unit, extra=extra))


def five_sets(folder: Path) -> dict[str, Points]:
    return {
        name: points_of(read(folder / f"gaugings_ratingcurve/{name}.csv", unit).records)
        for name, (unit, _) in RATINGCURVE.items()
    }


def cross_validate(points: Points, method: Callable[[Points], Fit] = fit) -> tuple[float, list]:
    """Sorted by stage, every third point is left out, but never an end.

    Gives the RMS error in ln Q, and whether each point was inside its interval.
    """
    points = points[np.argsort(points.stage, kind="stable")]
    place, errors, inside = np.arange(len(points)), [], []
    for fold in range(3):
        out = (place % 3 == fold) & (place > 0) & (place < len(points) - 1)
        curve, unseen = method(points[~out]).curve, points[out]
        lower, upper = curve.interval(unseen.stage)
        errors += list(np.log(curve.discharge(unseen.stage) / unseen.discharge))
        inside += list((lower <= unseen.discharge) & (unseen.discharge <= upper))
    return float(np.sqrt(np.mean(np.square(errors)))), inside


def meyras_shifts(folder: Path) -> tuple[list[datetime], list[datetime]]:
    """The moments that are proposed, and the official dates."""
    folder /= "ardeche_meyras_shifts"
    gaugings = read(folder / "Meyras_gaugings_1.csv", uncertainty="percent")
    (found,) = shifts([gaugings, read(folder / "Meyras_limni_cm.csv")])
    rows = (folder / "DateShiftsMeyras.csv").read_text().split()[1:]
    official = [datetime.strptime(row[-10:], "%d/%m/%Y").replace(tzinfo=UTC) for row in rows]
    return [each["moment"] for each in found.values["shifts"]], official


def _compare(sets: dict[str, Points]) -> None:
    print(f"{'RMS error (%)':18} automatic  covered  baseline, best of 1-2  ratingcurve")
    rows, inside = [], []
    for name, points in sets.items():
        error, covered = cross_validate(points)
        plain = min(cross_validate(points, partial(baseline, segments=k))[0] for k in (1, 2))
        rows.append((100 * error, 100 * plain, RATINGCURVE.get(name, ("", np.nan))[1]))
        inside += covered
        print(_row(name, rows[-1], covered))
    print(_row("mean", np.mean(rows, axis=0), inside), end="\n\n")


def _row(name: str, errors: tuple, inside: list) -> str:
    return f"{name:18} {errors[0]:9.2f} {np.mean(inside):8.1%} {errors[1]:22.2f} {errors[2]:12.1f}"


def main() -> None:
    folder = hydro_folder()
    _compare(five_sets(folder))
    _compare({n: points_of(read(folder / f"gaugings_bdrc/{n}.csv").records) for n in BDRC})
    points = points_of(read(folder / "gaugings_ratingcurve/simulated_rating.csv", "ft").records)
    curve = fit(points).curve
    error = np.sqrt(np.mean(np.log(curve.discharge(points.stage) / points.discharge) ** 2))
    print(f"simulated_rating: joins at {np.divide(curve.joins, 0.3048).round(2)} ft, {error:.2%}")
    found, official = meyras_shifts(folder)
    for day in official:
        near = [f"{m:%Y-%m-%d}" for m in found if abs((m - day).days) <= SAME_SHIFT_DAYS]
        print(f"Meyras, official shift of {day:%Y-%m-%d}: {', '.join(near) or 'missed'}")
    print(f"Meyras: {len(found)} shifts found in all")
    (stable,) = shifts([read(folder / "gaugings_ratingcurve/isere.csv")])
    print(f"Isère: {len(stable.values['shifts'])} shifts found")


if __name__ == "__main__":
    main()
