"""P picks against the analysts', beside ObsPy's `ar_pick`. Each record is cut ten ways."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from obspy.signal.trigger import ar_pick

from benchmarks.seismic_accuracy import seismic_folder
from kps.common.timing import SECOND
from kps.seismic.common.traces import Trace, aligned
from kps.seismic.onsite_warning.science.onset import p_onset
from tests.support.seismic import cut_at_random, picked_records


def noisier(traces: list[Trace], pick: int, random: np.random.Generator) -> list[Trace]:
    """With white noise a third as strong as the first half second of the P wave."""
    first = next(t for t in traces if t.vertical).between(pick, pick + SECOND // 2).values
    return [replace(t, values=t.values + random.normal(0, first.std() / 3, len(t))) for t in traces]


def by_obspy(traces: list[Trace]) -> float:
    rows = aligned(sorted(traces, key=lambda trace: not trace.vertical) * (3 // len(traces)))
    assert rows
    centred = [row.values - row.values.mean() for row in rows]
    settings = (1, 20, 1, 0.1, 4, 1, 2, 8, 0.1, 0.2)
    return rows[0].start + SECOND * ar_pick(*centred, rows[0].rate_hz, *settings, s_pick=False)[0]


def main() -> None:
    random, hits = np.random.default_rng(2024), defaultdict(list)
    for name, traces, pick in picked_records(seismic_folder()):
        for _ in range(10):
            cut = cut_at_random(traces, pick, random)
            for label, tried in (
                (name, cut),
                ("all, with noise added", noisier(cut, pick, random)),
            ):
                ours = p_onset(tried)
                picks = (ours.time if ours else 0, by_obspy(tried))
                hits[label].append([abs(each - pick) <= 0.2 * SECOND for each in picks])
    for label, rows in sorted(hits.items()):
        ours, theirs = 100 * np.mean(rows, axis=0)
        print(f"{label}: {ours:.0f} % of {len(rows)} within 0.2 s (ar_pick {theirs:.0f} %)")


if __name__ == "__main__":
    main()
