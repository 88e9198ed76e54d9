"""Beats found within 150 ms of the annotations of the MIT-BIH records at hand, beside neurokit2."""

import argparse
import os
from pathlib import Path

import numpy as np

from kps.biosignals.ecg.analysis import ecg
from sib import read
from tests.support.ecg import mit_record, score


def by_neurokit(lead, rate_hz):
    import neurokit2

    cleaned = neurokit2.ecg_clean(lead, sampling_rate=rate_hz)
    return neurokit2.ecg_peaks(cleaned, sampling_rate=rate_hz)[1]["ECG_R_Peaks"] / rate_hz


def mit_folder(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, default=os.environ.get("SIB_TEST_DATA"))
    if (data := parser.parse_args().data) is None:
        parser.error("give --data, or set $SIB_TEST_DATA")
    return data / "health" / "mitdb"


def main() -> None:
    folder, scores = mit_folder(__doc__), {}
    for header in sorted(folder.glob("*.hea")):
        recording = read(header)
        leads, rate_hz, true_s = mit_record(folder, header.stem)
        first = recording.signals[0].name
        scores[header.stem] = [
            score(found, true_s)
            for found in (
                ecg(recording).values["beats_s"],
                ecg(recording, channels=first).values["beats_s"],
                by_neurokit(leads[:, 0], rate_hz),
            )
        ]
    scores["all"] = np.sum([*scores.values()], axis=0)
    print("Sensitivity / predictivity (%)\nrecord  both leads       first lead       neurokit2")
    for name, row in scores.items():
        cells = (
            f"{100 * hit / (hit + missed):6.2f} / {100 * hit / (hit + false):6.2f}"
            for hit, false, missed in row
        )
        print(f"{name:6}", *cells, sep="  ")


if __name__ == "__main__":
    main()
