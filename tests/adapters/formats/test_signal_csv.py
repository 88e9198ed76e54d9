from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sib
from ontology import SIB

CLEAN = """time (s),acc x (g),acc y (g),acc z (g),body temperature (°C)
0,0.5,0,1,36.5
0.02,1.25,0,-1,
"""
ROME = sib.ReadOptions(zone=ZoneInfo("Europe/Rome"))
AS_SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "upper case": CLEAN.upper().encode(),
    "title": f"Ward 3, bed 2\n\n{CLEAN},,,,\n\n".encode(),
    "units row": "time,acc x,acc y,acc z,body temperature\ns,g,g,g,°C\n" + CLEAN.partition("\n")[2],
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "one quoted cell a line": "".join(f'"{line}"\n' for line in CLEAN.splitlines()).encode(),
    "joined with their marks": "\ufeff".join(["", CLEAN, CLEAN]).encode(),
    "times of day": CLEAN.replace("time (s)", "time")
    .replace("\n0,", "\n23:59:59.99,")
    .replace("\n0.02,", "\n00:00:00.01,")
    .encode(),
    "spaces": CLEAN.replace(",", ", ").encode(),
    "numpy's header": f"# {CLEAN}",
    "a title like a header": f"Heart rate, and more, of a patient, at home, by day, by us\n{CLEAN}",
    "a title as wide": f"Heart rate, and more, of a patient, at home, by day\n{CLEAN}",
    "rule, mean and footer": CLEAN.replace(")\n", ")\n---,---\n") + "Mean,1,0,0,\nEnd of export",
    "wrapped headings": CLEAN.replace("acc x (g)", '"acc x\n(g)"'),
    "units after a comma or in": CLEAN.replace("acc x (g)", '"acc x, g"').replace("(s)", "in s"),
    "units in the cells": CLEAN.replace("36.5", "36.5 °C").replace("1.25", "1.25g"),
    "aligned by spaces": CLEAN.replace(",\n", ",NaN\n").replace(",", "   "),
    "parted by one space": CLEAN.replace(",\n", ",NaN\n").replace(",", " "),
    "dos": CLEAN.encode("cp850"),
    "utf-8 saved again as windows": CLEAN.encode("utf-8-sig").decode("cp1252"),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "signal.csv"

    def read(content, options=None):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sib.read(path, options)

    return read


@pytest.mark.parametrize("content", [CLEAN, *AS_SAVED.values()], ids=["clean", *AS_SAVED])
def test_a_file_as_people_save_it(read, content):
    recording = read(content)
    acceleration = recording.signal(SIB.Acceleration)
    np.testing.assert_allclose(acceleration.values / 9.80665, [[0.5, 0, 1], [1.25, 0, -1]])
    assert (acceleration.rate_hz, acceleration.channels) == (50, ["x", "y", "z"])
    assert recording.signal(SIB.BodyTemperature).values.tolist() == [36.5]


@pytest.mark.parametrize(
    "spelt",
    [
        "2024-03-14 15:30",
        "14/03/2024 15:30",
        "3/14/24 3:30 PM",
        "14 Mar 2024 15:30:00",
        "2024-03-14T14:30Z",
        "14.03.24 15h30",
        "3/14/2024 3:30 p.m.",
        "2024-03-14 16:30 UTC+2",
        "20240314T1530",
        "45365.6458333",
        "1710426600000",
        "14 marzo 2024 15.30",
        "14. März 2024 15:30",
        '"March 14th, 2024 at 3:30\u202fPM"',
        "15:30 14/03/2024",
        "14/03/2024 - 15:30",
        "Thu Mar 14 15:30:00 2024",
        "14MAR2024 15:30",
        "20240314 15:30:00:000",
        "2024-03-14 16:30 EET",
    ],
)
def test_date_spellings(read, spelt):
    times = read(f"date,pulse\n{spelt},60\n", ROME).signals[0].times
    assert times.tolist() == [np.datetime64("2024-03-14T14:30", "us").item()]


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("date (dd/mm/yyyy),pulse\n01/02/2024,60\n", "2024-02-01"),
        ("Date & Time,pulse\nmm/dd/yyyy,bpm\n01/02/2024,60\n", "2024-01-02"),
        ("date,pulse\n01-giu-2024,60\n", "2024-06-01"),
        ("date,pulse\n1 juil. 2024,60\n", "2024-07-01"),
        ("timestamp,pulse\n1704067200000,60\n", "2024-01-01"),
    ],
)
def test_what_a_heading_or_a_months_name_settles(read, text, day):
    assert read(text).signals[0].times[0] == np.datetime64(day)


@pytest.mark.parametrize("heading", ["time (UTC)", "timestamp_utc", "Date [GMT+00:00]"])
def test_a_zone_in_the_heading_wins_over_the_subjects(read, heading):
    times = read(f"{heading},pulse\n2024-03-14 14:30,60\n", ROME).signals[0].times
    assert times[0] == np.datetime64("2024-03-14T14:30")


@pytest.mark.parametrize(
    ("rows", "values"),
    [
        ("0;1,234\n1;2,345", [1.234, 2.345]),
        ("0;1.234\n1;2.345", [1.234, 2.345]),
        ("0;850,5\n1;1.234", [850.5, 1234]),
        ("0,5;850\n1,5;1.234", [850, 1234]),
        ("0.5\t850\n1.5\t1,234", [850, 1234]),
        ("0;1 234,5\n1;1.234.567", [1234.5, 1234567]),
        ("0;850\n1;1.234", None),
        ("0\t850\n1\t1,234", None),
        ("0;1,5\n1;1.234", None),
        ('0,"1,234"\n1,"2,345"', None),
    ],
)
def test_thousands_are_told_from_decimals_or_refused(read, rows, values):
    delimiter = next(each for each in ";\t," if each in rows)
    text = f"time (s){delimiter}force (N)\n{rows}\n"
    if values:
        assert read(text).signals[0].values.tolist() == values
    else:
        with pytest.raises(sib.BadInput, match="thousands"):
            read(text)


def test_what_only_resembles_a_time_or_a_vital_sign_is_kept_under_its_heading(read):
    recording = read("time,T (°C),hr confidence\n0,21,100\n1,22,90\n")
    assert [s.name for s in recording.find(SIB.Signal)] == ["T (°C)", "hr confidence"]
    assert "read in seconds" in recording.notes[0]


def test_the_hour_that_occurs_twice_is_told_apart_by_order(read):
    rows = "".join(
        f"2024-10-27 {at},60\n" for at in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    )
    assert np.diff(read("time,pulse\n" + rows, ROME).signals[0].seconds).tolist() == [1800] * 5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,pulse\n01/02/2024 10:00,60\n", "dates=dmy"),
        ("time,pulse\n2024-03-31 02:30,60\n", "does not exist in Europe/Rome"),
        ("time (s),weight\n0,70\n", "names no unit"),
        ("time (s),weight (stone)\n0,11\n", "cannot be in 'stone'"),
        ("time (s),pulse\n0,60\n1,6o\n", "line 3, column 'pulse'"),
        ("time (s),pulse\n0,5,60\n", "decimal commas"),
        ("time (s),pulse\n0,60\n#REF!,61\n", "line 3, column 'time"),
        ("pulse\n60\n", "--rate"),
        ("time,pulse\n45365.35,60\n45365.36,61\n", "spreadsheet's days"),
        ("time,pulse\n30:00.2,60\n", "no time like 08:30:00"),
        ("time (s),weight (kg)\n0,150 lb\n", "'150 lb' is not a number"),
        ("time (s)  pulse  spo2\n0  60  98\n1      97\n", "line 3 does not have"),
        ("time (s),pulse\n0,60\nMean,60\n1,61\n", "line 3"),
        ("time,pulse\n24-03-14 23:00,60\n24-03-15 01:00,60\n", "dates=ymd"),
        ("time (s),force\n0,1\n1,2\n2,3x\n", "line 4, column 'force'"),
        ('time (s),pulse,note\n0,60,"\n1,61,"\n2,62,\n', "quotation mark near line 2"),
        ("time,pulse\n" + "".join(f"2024-03-01 10:0{n // 9},{n}\n" for n in range(27)), "only 3"),
        (
            "time (s),pulse\n" + "".join(f"{n},60.25\n" for n in range(40))[:-5],
            "cut off in line 41",
        ),
        (CLEAN.encode("utf-16")[:-3], "cut off"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        ("0,1\n1,2\n", "without a header"),
        (b"\x1f\x8b\x08\0", "unpack"),
        (b"\xd0\xcf\x11\xe0\xa1", "as CSV"),
        ("Dear Sir,\nthank you.\n", "not recognised"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_cause(read, text, cause):
    with pytest.raises(sib.BadInput, match=cause):
        read(text, ROME)


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("time_ms,acc_x_g,acc_y_g,acc_z_g", None),
        ("Elapsed time (ms),ax (g),ay (g),az (g)", None),
        ("t [ms],AccX [g],AccY [g],AccZ [g]", None),
        ("time (ms),left wrist acc x (g),left wrist acc y (g),left wrist acc z (g)", "left wrist"),
        ("time (ms),acc x thigh (g),acc y thigh (g),acc z thigh (g)", "thigh"),
    ],
)
def test_spellings_of_an_accelerometer(read, header, name):
    (signal,) = read(f"{header}\n0,0,1,2\n20,0,1,2\n").signals
    assert (signal.observed_property, signal.name, signal.rate_hz) == (SIB.Acceleration, name, 50)
    assert (signal.values[0] / 9.80665).tolist() == [0, 1, 2]


def test_a_short_table_that_may_end_within_a_number_says_so(read):
    text = "time (s),weight (kg)\n0,70.5\n1,70.25\n2,7"
    assert "ends in '7'" in read(text).notes[0]
    assert read(f"{text}\n").notes == []


def test_a_space_after_each_comma_is_not_the_delimiter(read):
    recording = read("Year, Month, Day, ms, HR, BR\n2024, 3, 14, 0, 60, 12.5\n")
    assert recording.signal(SIB.BreathingRate).values.tolist() == [12.5]


def test_a_slower_signal_has_its_own_rate(read):
    rows = "".join(f"{n / 10},1,{'' if n % 10 else 60}\n" for n in range(50))
    assert [s.rate_hz for s in read("time (s),ecg (mV),pulse\n" + rows).signals] == [10, 1]


@given(
    st.sampled_from([",", ";", "\t"]),
    st.booleans(),
    st.integers(0, 299),
    st.one_of(
        st.sampled_from(["1.234", "1,234", "nan", "inf", "1_0"]),
        st.text('19.,;e- #"\n', max_size=4),
    ),
)
def test_the_quick_way_through_a_long_file_changes_nothing(read, delimiter, commas, row, cell):
    mark = "," if commas and delimiter != "," else "."
    rows = [[f"{n}{mark}5", cell if n == row else f"6{mark}{n}"] for n in range(300)]
    text = "\n".join(map(delimiter.join, [["time (s)", "pulse"], *rows])) + "\n"

    def outcome(text):
        try:
            return read(text).signals[0].values.tolist()
        except sib.BadInput as error:
            return str(error)

    if '"' not in cell:  # an open quote would swallow the comment
        assert outcome(text) == outcome(
            text + "# a comment, which takes the slow way\n".replace(",", "")
        )


@given(
    st.text('0123456789.,;-+e"\n\t :/T\0', max_size=40),
    st.sampled_from(["time (s),pulse\n", "date;hr\n"]),
)
def test_any_text_is_read_or_refused(read, rows, header):
    with suppress(sib.BadInput):
        for signal in read(header + rows).signals:
            assert len(sib.Chunk("urn:s", signal.times, signal.values))
