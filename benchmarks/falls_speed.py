"""Fall prediction's speed. Targets: 500 times real time on a file; under 1 ms a 50 ms chunk."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import sib
from adapters.simulators.trunk import act
from kps.care.falls.analysis import falls
from kps.care.falls.detector import FallDetector

RATE_HZ, CHUNK = 200, 10
HEADER = "time (s),acc x (m/s2),acc y (m/s2),acc z (m/s2),gyro x (dps),gyro y (dps),gyro z (dps)"


def main() -> None:
    force, turning = act([("walk", 200), ("run", 80), ("fall", 10), ("stand", 10)] * 12, RATE_HZ)
    rows = np.column_stack([np.arange(len(force)) / RATE_HZ, force, turning])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "hour.csv"
        np.savetxt(path, rows, "%.3f", ",", header=HEADER, comments="")
        began = time.process_time()
        recording = sib.read(path)
        reading_s = time.process_time() - began
        began = time.process_time()
        np.loadtxt(path, delimiter=",", skiprows=1)
        peer_s = time.process_time() - began
    print(f"A simulated hour at {RATE_HZ} Hz, nearly all in motion; CPU time")
    print(f"reading: {reading_s:.2f} s (numpy.loadtxt alone: {peer_s:.2f} s)")
    for method in ("default", "baseline1"):
        began = time.process_time()
        falls(recording, method)
        pace = 3600 / (time.process_time() - began + reading_s)
        print(f"{method}: {pace:,.0f} times real time, reading included")
    detector, spent = FallDetector(), []
    for first in range(0, 300 * RATE_HZ, CHUNK):
        part = slice(first, first + CHUNK)
        batch = [replace(s, times=s.times[part], values=s.values[part]) for s in recording.signals]
        began = time.thread_time()
        detector.feed(batch)
        spent.append(1000 * (time.thread_time() - began))
    print("a 50 ms chunk: median {:.2f} ms, 99 % {:.2f} ms".format(*np.percentile(spent, [50, 99])))


if __name__ == "__main__":
    main()
