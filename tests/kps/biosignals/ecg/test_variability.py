from dataclasses import replace

import numpy as np
import pytest

from kps.biosignals.ecg.analysis import ecg
from ontology import SIB
from sib import Signal, read
from tests.support.biosignals import recording


def swaying(count=300):
    rng, ms, now = np.random.default_rng(0), [], 0.0
    for _ in range(count):
        ms.append(
            850
            + 40 * np.sin(2 * np.pi * 0.1 * now)
            + 20 * np.sin(2 * np.pi * 0.25 * now)
            + rng.normal(0, 5)
        )
        now += ms[-1] / 1000
    return np.array(ms)


def hrv(ms, kept=slice(None), **options):
    times = np.rint(ms.cumsum() * 1000).astype(np.int64).view("datetime64[us]")
    strap = Signal(observed_property=SIB.RrInterval, times=times[kept], values=ms[kept])
    return ecg(recording(strap), **options).values["hrv"]


@pytest.mark.parametrize("bands", ["clinical", "narrow"])
@pytest.mark.parametrize("count", [300, 3000])
def test_two_waves_give_their_powers(bands, count):
    found = hrv(swaying(count), bands=bands)
    assert found["bands"] == bands
    for method in ("", "burg_"):
        assert 3.4 < found[f"{method}lf_hf"] < 4.4
        assert found[f"{method}lf_ms2"] == pytest.approx(40**2 / 2, rel=0.1)


def test_the_time_domain_follows_its_definitions():
    found = hrv(np.tile([800.0, 850, 790, 800], 10))
    assert found["sdnn_ms"] == pytest.approx(np.sqrt(10 * (100 + 1600 + 400 + 100) / 39))
    assert found["rmssd_ms"] == pytest.approx(np.sqrt(10 * (2500 + 3600 + 100) / 39))
    assert found["pnn50_percent"] == pytest.approx(100 * 10 / 39)
    assert np.isnan(found["lf_ms2"])


def test_ectopic_beats_and_gaps_leave_the_result_alone():
    clean, ms = hrv(swaying()), swaying()
    ms[[40, 120, 200]] -= 300
    ms[[41, 121, 201]] += 300
    found = hrv(ms, np.delete(np.arange(300), [*range(70, 78), 250]))
    assert found["normal_share"] == pytest.approx(285 / 291)
    for key, tolerance in (
        ("sdnn_ms", 0.02),
        ("rmssd_ms", 0.02),
        ("lf_hf", 0.15),
        ("burg_lf_hf", 0.15),
    ):
        assert found[key] == pytest.approx(clean[key], rel=tolerance)


@pytest.mark.parametrize("name", ["100", "119"])
def test_real_records_agree_with_their_annotated_normal_intervals(data, name):
    import wfdb

    notes = wfdb.rdann(str(data / "health/mitdb" / name), "atr")
    is_beat = np.isin(notes.symbol, list("NAV"))
    normal, ms = np.array(notes.symbol)[is_beat] == "N", np.diff(notes.sample[is_beat]) / 0.36
    both = normal[1:] & normal[:-1]
    found = ecg(read(data / f"health/mitdb/{name}.dat")).values["hrv"]
    assert found["sdnn_ms"] == pytest.approx(ms[both].std(), rel=0.02)
    assert found["rmssd_ms"] == pytest.approx(
        np.sqrt(np.mean(np.diff(ms)[both[1:] & both[:-1]] ** 2)), rel=0.03
    )


def test_a_straps_ecg_and_its_own_intervals_agree(data):
    capture = read(data / "health/zephyr/2012-09/120-second-bt-stream.dat")
    from_ecg = ecg(capture).values["hrv"]
    from_strap = ecg(replace(capture, signals=capture.find(SIB.RrInterval))).values["hrv"]
    assert from_ecg["mean_rate_per_min"] == pytest.approx(from_strap["mean_rate_per_min"], abs=1.5)
    assert from_ecg["sdnn_ms"] == pytest.approx(from_strap["sdnn_ms"], rel=0.1)
