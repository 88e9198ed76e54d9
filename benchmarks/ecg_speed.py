"""CPU time to find beats, beside neurokit2; and time and memory for up to 24 hours of ECG."""

import time
import tracemalloc

import numpy as np

from benchmarks.ecg_accuracy import by_neurokit, mit_folder
from kps.biosignals.ecg.analysis import ecg
from kps.biosignals.ecg.science.beats import find_beats
from ontology import SIB
from tests.support.biosignals import recording, signal
from tests.support.ecg import mit_record


def cpu_s(work, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def main() -> None:
    leads, rate_hz, _ = mit_record(mit_folder(__doc__), "105")
    lead = np.ascontiguousarray(leads[:, 0])
    whole = recording(signal(SIB.Ecg, lead, rate_hz))
    print("30 minutes of record 105")
    for name, work in (
        ("neurokit2, cleaning and peaks, one lead", lambda: by_neurokit(lead, rate_hz)),
        ("Sibilla, beats, one lead", lambda: find_beats(lead, rate_hz)),
        ("Sibilla, beats, two leads", lambda: find_beats(leads, rate_hz)),
        ("Sibilla, with hum, quality and HRV, one lead", lambda: ecg(whole)),
    ):
        print(f"  {name:46} {1000 * cpu_s(work):6.0f} ms")
    print("The whole analysis of that lead, repeated")
    for hours in (1, 24):
        long = recording(signal(SIB.Ecg, np.resize(lead, hours * 3600 * rate_hz), rate_hz))
        seconds = cpu_s(lambda long=long: ecg(long), 1)
        tracemalloc.start()
        ecg(long)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"  {hours:2} h  {seconds:6.2f} s  {peak / 1e6:5.0f} MB beyond the recording")


if __name__ == "__main__":
    main()
