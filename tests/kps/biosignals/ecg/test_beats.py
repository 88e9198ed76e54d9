import numpy as np
import pytest

from adapters.simulators.heart import ecg as simulated_ecg
from kps.biosignals.ecg.analysis import ecg
from kps.biosignals.ecg.science import beats
from kps.biosignals.ecg.science.beats import find_beats
from ontology import SIB
from sib import BadInput, read
from tests.support.biosignals import recording, signal
from tests.support.ecg import RHYTHMS, chaotic, mit_record, score, simulated

REGULAR = [(0.8, "normal", 1)]


def found_in(values, rate_hz=360, **options):
    return ecg(recording(signal(SIB.Ecg, values, rate_hz)), **options)


@pytest.mark.parametrize("rate_hz", [128, 250, 1000])
@pytest.mark.parametrize("sign", [1, -1])
def test_beats_of_unequal_heights_are_placed_within_a_sample(rate_hz, sign):
    rng = np.random.default_rng(0)
    true_s = np.cumsum(rng.uniform(0.7, 1, 40))
    values = simulated_ecg(
        np.arange((true_s[-1] + 1) * rate_hz) / rate_hz, true_s, None, rng.uniform(0.4, 1.5, 40)
    )
    assert find_beats(sign * values, rate_hz).samples == pytest.approx(true_s * rate_hz, abs=1)


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_hard_rhythms(rhythm):
    values, true_s = simulated(RHYTHMS[rhythm], seed=7)
    _, false, missed = score(found_in(values).values["beats_s"], true_s)
    assert false + missed <= 1


def test_fast_fibrillation_with_ventricular_runs():
    leads, true_s = chaotic(seed=9)
    hits, false, missed = score(find_beats(leads, 360).samples / 360, true_s)
    assert false == 0
    assert hits / (hits + missed) > 0.97


@pytest.mark.parametrize(
    ("name", "least"), [("100", 0.999), ("119", 0.999), ("105", 0.99), ("203", 0.99)]
)
def test_mit_bih(data, name, least):
    found = ecg(read(data / f"health/mitdb/{name}.hea")).values
    hits, false, missed = score(found["beats_s"], mit_record(data / "health/mitdb", name)[2])
    assert min(hits / (hits + missed), hits / (hits + false)) >= least


def test_blocks_leave_no_trace(monkeypatch):
    values, _ = simulated(RHYTHMS["paced"], duration_s=400)
    whole = find_beats(values, 360).samples
    monkeypatch.setattr(beats, "_BLOCK_S", 70)
    assert find_beats(values, 360).samples == pytest.approx(whole)


@pytest.mark.parametrize("how", ["notch", "comb", "adaptive"])
@pytest.mark.parametrize("hz", [50, 60])
def test_hum_as_large_as_the_beats_is_removed(how, hz):
    values, true_s = simulated(REGULAR, duration_s=40)
    found = found_in(
        values + np.sin(2 * np.pi * hz * np.arange(len(values)) / 360), mains_filter=how
    ).values
    assert found["mains_hz"] == hz
    assert score(found["beats_s"][found["beats_s"] > 2], true_s[true_s > 2])[1:] == (0, 0)
    assert found["quality"]["snr_db"] > 10


NOISE, SECONDS = np.random.default_rng(0).normal(size=21_600), np.arange(21_600) / 360
NO_ECG = {
    "white": NOISE,
    "drifting": NOISE.cumsum(),
    "flat": 0 * NOISE + 1,
    "hum": np.sin(2 * np.pi * 50 * SECONDS).round(5),
    "hum at the amplifier's limit": np.clip(9 * np.sin(2 * np.pi * 49.9 * SECONDS), -2, 2),
    "a calibration tone": np.sin(2 * np.pi * 10 * SECONDS),
    "a flickering last bit": 0.005 * (NOISE > 2.5),
    "a drift, bit by bit": 0.005 * np.floor(1.2 * SECONDS),
}


@pytest.mark.parametrize("kind", NO_ECG)
def test_what_is_no_ecg_has_no_beats(kind):
    found = found_in(NO_ECG[kind])
    assert (len(found.values["beats_s"]), found.values["quality"]["usable_share"]) == (0, 0)
    assert "check the electrodes" in found.notes[0]
    assert found.figures()


@pytest.mark.parametrize(("samples", "message"), [(20, "needs 2 s"), (1800, "need 10 normal")])
def test_a_short_ecg_says_why_it_has_no_rate(samples, message):
    found = found_in(simulated(REGULAR, duration_s=5)[0][:samples])
    assert np.isnan(found.values["hrv"]["mean_rate_per_min"])
    assert message in found.notes[0]
    assert found.figures()


def test_neither_a_fast_ventricular_rhythm_nor_a_tiny_ecg_is_taken_for_noise():
    for rhythm, gain in (([(0.273, "ventricular", 1)], 1), (REGULAR, 0.001)):
        values, true_s = simulated(rhythm, duration_s=30)
        assert score(found_in(gain * values).values["beats_s"], true_s)[0] >= 0.95 * len(true_s)


def test_a_flat_first_lead_is_named_and_gives_no_snr():
    values, _ = simulated(REGULAR, duration_s=20)
    found = ecg(
        recording(signal(SIB.Ecg, 0 * values, 360, "I"), signal(SIB.Ecg, values, 360, "II"))
    )
    assert "I is flat" in found.notes[0]
    assert found.values["quality"]["snr_db"] == found_in(values).values["quality"]["snr_db"]


@pytest.mark.parametrize(("rate_hz", "unit", "gain"), [(128, "uV", -1000), (512, "mV", 1)])
def test_a_plain_csv_with_rounded_times_hum_and_a_gap(tmp_path, rate_hz, unit, gain):
    values, true_s = simulated(REGULAR, rate_hz, 30)
    seconds = np.arange(len(values)) / rate_hz
    table = np.column_stack([seconds, gain * (values + 0.5 * np.sin(2 * np.pi * 60 * seconds))])
    lost = true_s[[10, 14]] + 0.5
    kept = (seconds < lost[0]) | (seconds > lost[1])
    np.savetxt(
        tmp_path / "a.csv", table[kept], "%.3f", ",", header=f"time (s),ecg ({unit})", comments=""
    )
    found = ecg(read(tmp_path / "a.csv")).values
    assert found["mains_hz"] == 60
    assert found["beats_s"] == pytest.approx(np.delete(true_s, range(11, 15)), abs=0.01)
    assert found["hrv"]["mean_rate_per_min"] == pytest.approx(75, abs=1)


def test_a_lead_that_comes_off_is_made_up_for_by_the_other():
    values, true_s = simulated(REGULAR)
    off = np.where(np.arange(len(values)) > 15_000, 0, values)
    found = ecg(
        recording(signal(SIB.Ecg, off, 360, "I"), signal(SIB.Ecg, -0.5 * values, 360, "II"))
    )
    assert score(found.values["beats_s"], true_s)[1:] == (0, 0)


def test_no_interval_spans_a_gap_and_single_missing_samples_are_bridged():
    values, true_s = simulated(REGULAR)
    values[::97], values[40 * 360 : 50 * 360] = np.nan, np.nan
    found = found_in(values).values
    hits, false, missed = score(found["beats_s"], true_s[(true_s < 40) | (true_s > 50)])
    assert (false, missed) == (0, 0)
    assert found["hrv"]["intervals"] == hits - 2
    assert found["hrv"]["sdnn_ms"] == pytest.approx(20, abs=3)


def test_a_column_of_no_known_kind_is_taken_with_a_note():
    values, true_s = simulated(REGULAR, duration_s=20)
    found = ecg(recording(signal(SIB.Signal, 1000 * values, 360, "MLII (uV)")))
    assert len(found.values["beats_s"]) == len(true_s)
    assert "MLII was taken" in found.notes[0]


@pytest.mark.parametrize(
    ("rate_hz", "options", "message"),
    [
        (10, {}, "check the unit of its times"),
        (100, {"mains": "60"}, "--mains off"),
        (360, {"channels": "V9"}, "no channel 'V9'; it has: ECG"),
        (360, {"strip_s": float("nan")}, "strip_s cannot be"),
    ],
)
def test_bad_input(rate_hz, options, message):
    with pytest.raises(BadInput, match=message):
        found_in(np.arange(1000.0) % 7, rate_hz, **options)
