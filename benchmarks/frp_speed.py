"""CPU time for one simulated flexion-relaxation test. The target is one second."""

import tempfile
from pathlib import Path

from adapters.simulators.bending import BendingTest
from benchmarks.ecg_speed import cpu_s
from kps.biosignals.frp.analysis import frp
from sib import read


def main() -> None:
    test = BendingTest(mains_uv=10, ecg_uv=200)
    with tempfile.TemporaryDirectory() as folder:
        paths = test.write(Path(folder))
        files = [read(path) for path in paths]
        print(f"A test of {test.seconds[-1]:.0f} s")
        for name, work in (
            ("reading its three files", lambda: [read(path) for path in paths]),
            ("analysing it", lambda: frp(files)),
            ("analysing it without the angles", lambda: frp(files[:2])),
        ):
            print(f"  {name:34} {cpu_s(work, 3):.2f} s")


if __name__ == "__main__":
    main()
