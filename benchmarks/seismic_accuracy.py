"""Strong motion, H/V and noise on public records, against their providers and against peers."""

import argparse
import os
from pathlib import Path

import numpy as np

from kps.seismic.common.instruments import instruments
from kps.seismic.motion.science.conditioning import condition
from kps.seismic.motion.science.parameters import Method, measure_event, peaks_and_durations
from kps.seismic.network_warning.science import DEPTH_KM
from kps.seismic.noise.analysis import hvsr, noise
from kps.seismic.onsite_warning.science.p_wave import (
    magnitude_from_pd,
    magnitude_from_tau_c,
    predicted_pgv,
)
from tests.support.seismic import provider_errors, recordings


def seismic_folder() -> Path:
    parser = argparse.ArgumentParser()
    given = os.environ.get("SIB_TEST_DATA")
    parser.add_argument("--data", type=Path, default=given, required=not given)
    return parser.parse_args().data / "seismic"


def against_eqsig(folder: Path) -> None:
    import eqsig

    differences = []
    paths = [*folder.glob("itaca*/*/*.acc"), *folder.glob("peer*/*.AT2")]
    for trace in (t for each in instruments(recordings(paths)) for t in each.traces):
        ours = peaks_and_durations(condition(trace, None))
        theirs = eqsig.AccSignal(trace.values, 1 / trace.rate_hz)
        durations = {
            "d5_75_s": eqsig.im.calc_sig_dur(theirs, 0.05, 0.75),
            "d5_95_s": eqsig.im.calc_sig_dur(theirs, 0.05, 0.95),
            "bracketed_s": eqsig.im.calc_brac_dur(theirs, ours["pga"] / 10),
        }
        differences.append(
            [
                100 * (ours["arias"] / eqsig.im.calc_arias_intensity(theirs)[-1] - 1),
                100 * (ours["cav"] / eqsig.im.calc_cav(theirs)[-1] - 1),
                *(ours[name] - value for name, value in durations.items()),
            ]
        )
    names = ("Arias (%)", "CAV (%)", "D5-75 (s)", "D5-95 (s)", "bracketed (s)")
    for name, most in zip(names, np.abs(differences).max(axis=0), strict=True):
        print(f"eqsig {name}: at most {most:.3f} apart on {len(differences)} components")


def against_ppsd(folder: Path) -> None:
    import obspy
    from obspy.signal import PPSD

    paths = [folder / "noise_psd" / name for name in ("IUANMO.seed", "IUANMO.xml")]
    (ours,) = noise(recordings(paths))[0].values["components"]
    stream = obspy.read(paths[0])
    theirs = PPSD(stream[0].stats, obspy.read_inventory(paths[1]))
    theirs.add(stream)
    median = np.median(theirs.psd_values, axis=0)
    apart = np.abs(
        ours["median_db"] - np.interp(ours["periods_s"], theirs.period_bin_centers, median)
    )
    periods = ours["periods_s"]
    print(
        f"PPSD median from {periods[0]:.0f} to {periods[-1]:.0f} s: "
        f"{np.median(apart):.2f} dB apart, "
        f"at most {apart.max():.2f} dB (at {periods[apart.argmax()]:.1f} s)"
    )


def warning_relations(folder: Path) -> None:
    patterns = ("itaca*/*/*.acc", "esm_[al]*/*.MP.ASC", "knet*/*", "mseed_stationxml/*/*")
    rows = []
    for each in instruments(recordings(p for pattern in patterns for p in folder.glob(pattern))):
        found = measure_event(each.traces, Method(periods=[1]))
        if (wave := found.p_wave) and wave.pd and each.cut:
            size, km = each.cut.magnitude, np.hypot(each.cut.distance_m / 1000, DEPTH_KM)
            pgv = max(component.scalars["pgv"] for component in found.components)
            by_tau_c = magnitude_from_tau_c(wave.tau_c) if wave.tau_c else np.nan
            rows.append(
                [
                    magnitude_from_pd(wave.pd, km) - size,
                    by_tau_c - size,
                    predicted_pgv(wave.pd) / pgv,
                ]
            )
    names = ("Pd magnitude less the true", "τc magnitude less the true", "predicted over true PGV")
    for name, column in zip(names, np.array(rows).T, strict=True):
        least, median, most = np.nanpercentile(column, [0, 50, 100])
        print(f"{name}, {len(rows)} records: median {median:.1f}, from {least:.1f} to {most:.1f}")


def main() -> None:
    folder = seismic_folder()
    for name, error in provider_errors(folder).items():
        print(f"{name}: at most {100 * error:.4f} % from the provider")
    against_eqsig(folder)
    peak = hvsr(recordings(folder.glob("hvsr_geopsy/*.miniseed")))[0].values["peak_hz"]
    print(f"H/V peak: {peak:.4f} Hz, {100 * (peak / 0.7076 - 1):+.1f} % from Geopsy")
    against_ppsd(folder)
    warning_relations(folder)


if __name__ == "__main__":
    main()
