"""Response spectra and smoothing of a L'Aquila record beside esi-core, on one thread."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time
from collections.abc import Callable

import numpy as np
from esi_core.gmprocess.metrics.oscillators import calculate_spectrals
from esi_core.gmprocess.waveform_processing.smoothing.konno_ohmachi import konno_ohmachi_smooth

from benchmarks.seismic_accuracy import seismic_folder
from kps.dsp.konno_ohmachi import smooth, smooth_at
from kps.seismic.motion.science import oscillator
from sib import read


def cpu_ms(work: Callable[[], object], times: int) -> float:
    taken = []
    for _ in range(times):
        began = time.process_time()
        work()
        taken.append(time.process_time() - began)
    return 1000 * min(taken)


def main() -> None:
    paths = sorted(seismic_folder().glob("itaca_laquila_2009/16858/*.acc"))
    rows = [read(path).signals[0].values[:20_000] for path in paths]
    periods = np.logspace(-2, 1, 100)

    def ours() -> list[object]:
        oscillator._block_step.cache_clear()
        return [oscillator.spectra(row, 0.005, periods).sa for row in rows]

    def theirs() -> list[object]:
        solved = (
            calculate_spectrals(r, len(r), 0.005, 200, p, 0.05) for r in rows for p in periods
        )
        return [[np.abs(each).max() for each in responses[:3]] for responses in solved]

    # Below 0.05 s esi-core misses the peaks that fall between samples.
    ratios = np.array(ours()) / np.array(theirs())[:, 0].reshape(3, -1)
    apart = np.abs(ratios[:, periods >= 0.05] - 1).max()
    here, there = cpu_ms(ours, 15), cpu_ms(theirs, 15)
    print(
        f"Sd, Sv and SA of 3 × 20,000 samples at 100 periods: {here:.0f} ms, "
        f"esi-core {there:.0f} ms, "
        f"{there / here:.1f} times as fast (target 2.5); {apart:.0e} apart"
    )

    spectrum = np.abs(np.fft.rfft(rows[0], 32768))[1:]
    frequencies, out = np.fft.rfftfreq(32768, 0.005)[1:], np.empty(16384)
    here = cpu_ms(lambda: smooth(frequencies, spectrum), 5)
    there = cpu_ms(lambda: konno_ohmachi_smooth(spectrum, frequencies, frequencies, out, 40), 1)
    exact = smooth_at(frequencies, spectrum, frequencies[::4])
    apart = np.abs(smooth(frequencies, spectrum)[::4] / exact - 1).max()
    print(
        f"Konno-Ohmachi at 16,384 points: {here:.1f} ms, esi-core {there:.0f} ms, "
        f"{there / here:.0f} times as fast (target 20); {100 * apart:.3f} % from the exact sum"
    )


if __name__ == "__main__":
    main()
