import csv
import io
from datetime import UTC, datetime

import numpy as np
import pytest

import sib
from kps.rivers.common.curves import curve_of
from ontology import SIB

FOOT = 0.3048
MEASUREMENTS = """# Simulated
agency_cd\tsite_no\tmeasurement_dt\ttz_cd\tq_meas_used_fg\tgage_height_va\tdischarge_va\tmeasured_rating_diff
5s\t15s\t19d\t12s\t1s\t12s\t12s\t12s
USGS\t01\t2020-11-01 01:30:00\tEDT\tYes\t10\t1000\tGood
USGS\t01\t2020-11-01 01:30:00\tEST\tNo\t5\t200\tUnspecified
USGS\t01\t2020-12-01\t\tYes\t\t300\tFair
"""
RATING = """# //RATING EXPANSION="logarithmic"
# //RATING OFFSET1=1.0E+00 OFFSET2=2.0 BREAKPOINT1=5.0
INDEP\tSHIFT\tDEP\tSTOR
16N\t16N\t16N\t1S
1.0\t0\t0\t*
2.0\t0\t10\t*
3.0\t{}\t41
5.0\t0\t160\t*
8.0\t0\t640\t*
"""


def read(tmp_path, text):
    (tmp_path / "f.rdb").write_text(text)
    return sib.read(tmp_path / "f.rdb")


def test_measurements_keep_their_zone_quality_and_exclusion(tmp_path):
    recording = read(tmp_path, MEASUREMENTS)
    first, second, exclusion = recording.records
    assert (first.measured.hour, second.measured.hour) == (5, 6)
    assert (first.stage, first.discharge) == (3.048, pytest.approx(28.3168466))
    assert (first.uncertainty, second.uncertainty, exclusion.gauging) == (0.05, None, second.iri)
    assert "line 6" in recording.notes[-1]


@pytest.mark.parametrize("spelt", ["01.11.2020 01.30", "1:30 AM 1 Nov 2020"])
def test_a_respelt_time_keeps_its_zone(tmp_path, spelt):
    first, second, _ = read(tmp_path, MEASUREMENTS.replace("2020-11-01 01:30:00", spelt)).records
    assert (first.measured.hour, second.measured.hour) == (5, 6)


def test_a_rating_in_lower_case_keeps_its_offsets(tmp_path):
    (clean,), (lower,) = (
        read(tmp_path, text.format(0)).records for text in (RATING, RATING.lower())
    )
    assert lower.segments == clean.segments


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("EDT", "XYZ", "line 4.*zone"),
        ("01\t2020-12", "02\t2020-12", "several sites"),
        ("\t300\tFair\n", "\t3", "cut off"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, old, new, said):
    with pytest.raises(sib.BadInput, match=said):
        read(tmp_path, MEASUREMENTS.replace(old, new))


@pytest.mark.parametrize(("shift", "at_three_feet"), [(0, 40), (0.02, 41)])
def test_a_rating_follows_its_offsets_and_its_shift(tmp_path, shift, at_three_feet):
    curve = curve_of(*read(tmp_path, RATING.format(shift)).records)
    discharge = curve.discharge(np.array([0.5, 1.5, 3, 6.5]) * FOOT) / FOOT**3
    assert discharge == pytest.approx([0, 5, at_three_feet, 360])


def test_a_rating_that_stops_before_its_last_star_is_cut_off(tmp_path):
    with pytest.raises(sib.BadInput, match="download it again"):
        read(tmp_path, RATING.format(0).partition("5.0\t0\t160")[0])


def test_discharges_with_grouped_thousands(tmp_path):
    head = "agency_cd\tdatetime\ttz_cd\t1_00065\t2_00060\n5s\t20d\t6s\t14n\t14n\n"
    recording = read(tmp_path, head + "USGS\t2020-11-01 01:30\test\t7.84\t2,660\n")
    assert recording.signal(SIB.Discharge).values / FOOT**3 == pytest.approx([2660])


def test_real_files(data):
    values = sib.read(data / "hydro/usgs_instantaneous/03287500_uv.txt")
    stage = values.signal(SIB.Stage)
    assert (len(stage.times), stage.values.max()) == (6871, pytest.approx(26.79 * FOOT))
    assert len(values.signal(SIB.Discharge).times) == 6871 - 272
    folder = data / "hydro/usgs_patuxent_01594440"
    (rating,) = sib.read(folder / "waterservices_ratings.txt").records
    assert (rating.status, rating.valid_from) == ("draft", datetime(2015, 10, 1, 5, tzinfo=UTC))
    since = [
        g
        for g in sib.read(folder / "waterdata_measurements.txt").records
        if g.measured >= rating.valid_from
    ]
    ratios = [g.discharge / curve_of(rating).discharge(g.stage) for g in since]
    assert (len(since), np.median(ratios)) == (31, pytest.approx(0.92, abs=0.006))
    with pytest.raises(sib.BadInput, match="not gaugings"):
        sib.read(folder / "waterservices_peaks.txt")


def saved_again(text, delimiter, quoting=csv.QUOTE_MINIMAL):
    saved = io.StringIO()
    rows = [line.split("\t") for line in text.splitlines()]
    if delimiter == ";":
        rows = [row if len(row) == 1 else [cell.replace(".", ",") for cell in row] for row in rows]
    csv.writer(saved, delimiter=delimiter, quoting=quoting).writerows([["A title"], [], *rows])
    return saved.getvalue()


@pytest.mark.parametrize("text", [MEASUREMENTS, RATING.format(0).replace("logarithmic", "linear")])
@pytest.mark.parametrize("form", [("\t",), (",",), (";",), ("\t", csv.QUOTE_ALL)])
def test_a_file_that_a_spreadsheet_saved_again_reads_the_same(tmp_path, text, form):
    again = saved_again(text, *form).replace("agency_cd", "AGENCY_CD").replace("INDEP", "Indep")
    assert read(tmp_path, again).records == read(tmp_path, text).records


def test_values_with_decimal_commas_day_numbers_and_codes(tmp_path):
    rows = ["agency_cd;site_no;datetime;tz_cd;07_00065", "5s;15s;20d;6s;14n"]
    rows += [f"USGS;1;41640,{day};EST;{ft}" for day, ft in [(25, "2,5"), (5, "Ice"), (75, -999999)]]
    stage = read(tmp_path, "\n".join(rows)).signal(SIB.Stage)
    assert stage.values.tolist() == [2.5 * FOOT]
    assert stage.times[0] == np.datetime64("2014-01-01T11:00")
