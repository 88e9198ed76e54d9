"""The time of a fit beside the published baseline's, and of importing and converting 17 years.

Targets: 0.15 s a fit, where ratingcurve 1.1.0 was measured at 7-11 s (it is not run here, since it
needs PyMC); and 10 s from the start of `sib import` until every stage has its discharge.
"""

import statistics
import time
import timeit
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path

from benchmarks.harness import sibilla
from benchmarks.rivers_accuracy import five_sets, hydro_folder, read
from kps.rivers.common.curves import points_of, record_of
from kps.rivers.common.readings import discharge_stream
from kps.rivers.science.rating.baseline import baseline
from kps.rivers.science.rating.fit import fit
from kps.rivers.science.stage_quality import Screened, Series
from ontology import Station, Stream
from ontology.rivers import CurveStatus, DailyFlow
from tests.support.server import eventually

PROCESSORS = ("discharge", "flood", "rating", "yearbook")


def fits(folder: Path) -> None:
    print(f"{'seconds a fit':18} segments  automatic  baseline, told the segments")
    for name, points in five_sets(folder).items():
        segments = len(fit(points).curve.segments)
        ours, theirs = (
            statistics.median(timeit.repeat(method, number=1, repeat=5))
            for method in (partial(fit, points), partial(baseline, points, segments))
        )
        print(f"{name:18} {segments:8} {ours:10.3f} {theirs:28.3f}")


def conversion(folder: Path) -> None:
    folder /= "ardeche_meyras_shifts"
    stages = read(folder / "Meyras_limni_cm.csv").signals[0]
    curve = record_of(
        fit(points_of(read(folder / "Meyras_gaugings_1.csv").records[:41])).curve,
        subject="meyras",
        status=CurveStatus.IN_USE,
        valid_from=datetime(2001, 1, 1, tzinfo=UTC),
        method="bayesian",
    )
    # Spikes get no discharge.
    count = len(Screened.of(Series(stages.times.astype(int), stages.values), 0.3, 86_400).kept)
    flows = discharge_stream("meyras").iri
    with sibilla(*(flag for name in PROCESSORS for flag in ("--kp", name))) as server:
        sib = server.sib
        sib.publish(Station(id="meyras", time_zone="UTC"), curve)
        server.settle(*PROCESSORS)
        began = time.perf_counter()
        server.run("import", folder / "Meyras_limni_cm.csv", "--subject", "meyras")
        print(
            f"Meyras: {len(stages.times):,} stages imported in {time.perf_counter() - began:.1f} s"
        )
        eventually(lambda: sib.get(Stream, flows) and len(sib.signal(flows)) >= count)
        print(f"  {count:,} discharges by {time.perf_counter() - began:.1f} s")
        eventually(lambda: sib.records(DailyFlow, subject="meyras", day=date(2001, 11, 7)), 300)
        print(f"  each day's mean and extremes by {time.perf_counter() - began:.1f} s")


def main() -> None:
    folder = hydro_folder()
    fits(folder)
    conversion(folder)


if __name__ == "__main__":
    main()
