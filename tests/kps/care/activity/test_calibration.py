import csv
import json

import numpy as np
import pytest

from kps.care.activity.science.calibration import Trial, threshold
from tests.support.server import run_sib


def with_moments(mean, sd, count=180):
    signs = np.resize([1.0, -1.0], count)
    return mean + sd * signs / signs.std(ddof=1)


def test_the_published_table_is_reproduced(data):
    """The recordings are not public, so each trial is built to have the printed statistics."""
    with (data / "tables" / "activity_calibration.csv").open() as file:
        people = [{key: float(text) for key, text in row.items()} for row in csv.DictReader(file)]
    trials = {"range": [], "means": [], "gaussian": []}
    for row in people:
        low, high = np.full(180, row["min"]), np.full(180, row["max"])
        trials["range"].append(Trial(low, high, low))
        phases = (row[f"{phase}_mean"] for phase in ("rest", "effort", "recovery"))
        trials["means"].append(Trial(*(np.full(180, mean) for mean in phases)))
        rest, recovery = np.split(with_moments(row["low_mean"], row["low_sd"], 360), 2)
        effort = with_moments(row["high_mean"], row["high_sd"])
        trials["gaussian"].append(Trial(rest, effort, recovery))
    off = [
        (row["subject"], method)
        for method, each in trials.items()
        for row, trial in zip(people, each, strict=True)
        if abs(threshold([trial], method) - row[f"threshold_{method}"]) > 0.0012
    ]
    assert off == [(3, "gaussian")]  # its printed low_sd cannot be right
    assert threshold(trials["range"], "range") == pytest.approx(0.065, abs=0.0005)
    assert threshold(trials["means"], "means") == pytest.approx(0.060, abs=0.0005)


def test_pooling_takes_everyones_samples_together():
    quiet = np.zeros(180)
    trials = [Trial(quiet, np.full(180, effort), quiet) for effort in (0.1, 0.3)]
    assert threshold(trials, "gaussian") == pytest.approx(0.1)
    assert threshold(trials, "pooled") == pytest.approx(0)


@pytest.mark.parametrize(
    ("levels", "outcome"),
    [
        ((0.01, 0.15, 0.03), {"threshold_g": 0.08}),
        ((0.15, 0.01, 0.03), "no more movement"),
        ((0.01, 0.15), "standing phase has only 0"),
    ],
)
def test_calibration_from_a_file(tmp_path, levels, outcome):
    rows = (f"{second},{level}\n" for second, level in enumerate(np.repeat(levels, 180)))
    (path := tmp_path / "trial.csv").write_text("time (s),vmu (g)\n" + "".join(rows))
    (result,) = json.loads(run_sib("analyze", "calibration", path, "--json", check=False).stdout)[
        "results"
    ]
    if isinstance(outcome, str):
        assert outcome in result["error"]
    else:
        assert result["threshold_g"] == outcome["threshold_g"]
