import json
import re

import numpy as np
import pytest

import sib
from kps.rivers.rating.analysis import rating
from tests.kps.rivers.truth import TWO, gauged
from tests.support.server import run_sib

FOOT = 0.3048


def by_printed_equations(segments, stage):
    segment = [segments[0], *(each for each in segments if each["from_stage"] <= stage)][-1]
    c, sign, e, beta = re.fullmatch(r"Q = (.+)·\(h (.) (.+)\)\^(.+)", segment["equation"]).groups()
    return float(c) * max(0, stage + float(e) * (1 if sign == "+" else -1)) ** float(beta)


def test_the_command_fits_a_plain_csv(tmp_path):
    points, path, report = gauged(TWO, 40, 0.02), tmp_path / "g.csv", tmp_path / "r.html"
    rows = zip(points.stage + 397, points.discharge, strict=True)
    path.write_text(
        "stage (m),discharge (m3/s)\n397.1,0\n" + "".join(f"{h},{q}\n" for h, q in rows)
    )
    done = run_sib(
        "analyze", "rating", path, "--at", "400,398,397,403", "--json", "--report", report
    )
    (result,) = json.loads(done.stdout)["results"]
    table = result["table"]
    assert len(result["segments"]) == 2
    assert [row["stage"] for row in table] == [400, 398, 397, 403]
    assert [row["extrapolated"] for row in table] == [False, False, True, True]
    assert [row["discharge"] for row in table[:3]] == pytest.approx(
        TWO.discharge([3, 1, 0]), rel=0.03
    )
    assert table[0]["upper"] / table[0]["lower"] < table[3]["upper"] / table[3]["lower"]
    for row in table:
        assert row["lower"] <= row["discharge"] <= row["upper"]
        assert by_printed_equations(result["segments"], row["stage"]) == pytest.approx(
            row["discharge"], rel=1e-9
        )
    assert "without flow: 1 gaugings" in result["notes"][0]
    assert result["segments"][1]["equation"] in report.read_text()


@pytest.mark.parametrize(
    ("options", "said"),
    [({"at": "1;2"}, "such as 1.2,1.5"), ({"at": "nan"}, "such as"), ({"method": "x"}, "baseline")],
)
def test_a_wrong_option_is_explained(tmp_path, options, said):
    (tmp_path / "g.csv").write_text("h (m),Q (l/s)\n1,1\n2,3\n3,6\n")
    with pytest.raises(sib.BadInput, match=said):
        rating(sib.read(tmp_path / "g.csv"), **options)


def test_a_compound_channel_gets_a_join_at_its_banks(data):
    path = data / "hydro/gaugings_ratingcurve/simulated_rating.csv"
    found = rating(sib.read(path, sib.ReadOptions(unit="ft"))).values
    assert len(found["segments"]) in (3, 4)
    assert any(10 <= each["from_stage"] / FOOT <= 11 for each in found["segments"])
    assert found["rms_error"] < 0.02
    printed = [by_printed_equations(found["segments"], row["stage"]) for row in found["table"]]
    assert printed == pytest.approx([row["discharge"] for row in found["table"]], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "worst"), [("12363000.txt", 1e-5), ("rating.rdb", 0.002), ("BMD.rdb", 0.06)]
)
def test_an_official_table_is_rebuilt_from_its_defining_points(data, name, worst):
    path = data / "hydro/usgs_rating_tables" / name
    rows = [line.split() for line in path.read_text().splitlines() if re.match(r"-?\d+\.", line)]
    stage, _, discharge = np.array([row[:3] for row in rows], dtype=float).T
    found = rating(sib.read(path), at=",".join(map(str, stage * FOOT))).values
    assert len(found["segments"]) == sum("*" in row for row in rows) - 1
    assert [row["discharge"] for row in found["table"]] == pytest.approx(
        discharge * FOOT**3, rel=worst
    )


def rated(tmp_path, *odd, **options):
    rows = [(h, 10 * (h - 0.2) ** 1.7) for h in (0.4, 0.5, 0.8, 1, 1.2, 1.5, 2, 2.5)]
    lines = [f"{stage},{discharge}" for stage, discharge in (*rows, *odd)]
    (tmp_path / "g.csv").write_text("\n".join(["h (m),Q (m3/s)", *lines]))
    return rating(sib.read(tmp_path / "g.csv"), **options)


def test_a_mistyped_stage_does_not_narrow_the_interval_of_a_flood(tmp_path):
    found = rated(tmp_path, (18, 22.2), at="5")
    (row,) = found.values["table"]
    assert row["extrapolated"]
    assert row["upper"] > 1.2 * row["discharge"]
    assert "in metres. The curve's range is 0.400 to 2.500 m" in found.notes[-1]


@pytest.mark.parametrize(
    ("odd", "said"), [((0.3, 0), "No flow was gauged at 0.300 m"), ((-180, 4), "mistyped stage")]
)
def test_a_curve_that_the_gaugings_contradict_says_so(tmp_path, odd, said):
    assert said in rated(tmp_path, odd).notes[-1]
    assert len(rated(tmp_path, (0.1, 0)).notes) == 2
