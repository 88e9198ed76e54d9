from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import sib
from ontology import SIB

ROME = ZoneInfo("Europe/Rome")
EXPECTED = [
    (datetime(2024, 3, 30, 9, 30, tzinfo=UTC), -0.25, 1.234, 0.07),
    (datetime(2024, 3, 31, 8, 30, tzinfo=UTC), 1.5, 20.5, 0.1),
]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", zone=ROME, unit=None, **extra):
        (tmp_path / "f.csv").write_text(text, encoding)
        return sib.read(tmp_path / "f.csv", sib.ReadOptions(zone=zone, unit=unit, extra=extra))

    return read


def summed_up(recording):
    return [(g.measured, g.stage, g.discharge, g.uncertainty) for g in recording.records]


@pytest.mark.parametrize(
    "text",
    [
        "time,stage (m),discharge (m3/s),uncertainty (%)\n2024-03-30 10:30,-0.25,1.234,7\n"
        "2024-03-31 10:30,1.5,20.5,10\n",
        "Misure\n\nData;Ora;Livello [cm];Portata [m³/s];Incertezza\n"
        "30/03/2024;10:30;-25;1,234;7%\n31/03/2024;10:30;150;20,5;10 %\n",
        "Day;Month;Year;Hour;Minutes;h_mm;Q_l/s;sigma (l/s)\n30;3;2024;10;30;-250;1234;43.19\n"
        "31;3;2024;10;30;1500;20500;1025\n",
        "date\tQ\th\tsd\n\tm3/s\tm\t%\n2024-03-30 02:30 [UTC-07:00]\t1.234\t-0.25\t3.5\n"
        "2024-03-31T08:30Z\t20.5\t1.5\t5\n",
        "date;staff (m);sensor (m);flow (cumecs);uQ (%)\n45381,4375;;-0,25;1,234;7\n"
        "45382,4375;1,5;1,7;20,5;10\n",
        "Data;Ora;T (°C);h (m);Q (m3/s);uQ (%)\n30/03/24;10.30;11,50;-0,25;1,234;7\n"
        "31/03/24;10.30;12,25;1,5;20,500;10\n",
        "year,month,day,hour,h (m),Q (l/s),uQ (%)\n24,3,30,10:30,-0.25,1234,7\n"
        "24,3,31,10:30,1.5,20500,10\n",
        'Date & Time,"Stage, m","Flow\n(m³/s)",uQ (%),note\n30-mar-24 10:30,-0.25 m,1.234,7\n'
        "31-mar-24 10:30,1.5 m,20.5,10",
        "Gauged on (UTC),h (m),Q (l/s),uQ (%)\n2024-03-30 09:30,-0.25,1234,7\n"
        "2024-03-31 08:30,1.5,20500,10\n",
    ],
)
def test_gaugings_as_people_write_them(read, text):
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert summed_up(read(text, encoding)) == EXPECTED


def test_a_unit_may_be_repeated_and_a_legacy_encoding_is_noted(read):
    recording = read("h (m),Q (l/s),note\nm,-,\n1,2,più su\n", "cp1252")
    assert (recording.records[0].discharge, recording.records[0].note) == (0.002, "più su")
    assert "Windows-1252" in recording.notes[0]


def test_a_workbook_reads_like_its_csv(tmp_path):
    book = Workbook()
    book.active.append(["A cover sheet"])
    sheet = book.create_sheet("Gaugings")
    for row in (
        ["River gaugings"],
        ["Date", "Time", "Stage (m)", "Discharge (m3/s)", "Uncertainty"],
        [datetime.fromisoformat("2024-03-30"), time(10, 30), -0.25, 1.234, 0.07],
        [],
        ["31/03/2024", "10:30", "1,5", 20.5, 0.1],
    ):
        sheet.append(row)
    sheet["E3"].number_format = sheet["E5"].number_format = "0%"
    book.save(path := tmp_path / "g.xlsx")
    assert summed_up(sib.read(path, sib.ReadOptions(zone=ROME))) == EXPECTED
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(sib.BadInput, match="save it again"):
        sib.read(path)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("stage,discharge (m3/s)\n1,2\n", "'stage' names no unit"),
        ("stage (m),q\n1,2\n", "'q' names no unit"),
        ("stage (yd),q (cfs)\n1,2\n", "one of m, cm, mm, ft"),
        ("date,h (m),q (cfs)\n01/02/2024,1,2\n", "dates=dmy"),
        ("date,h (m),q (cfs)\n2024-10-27 02:30,1,2\n", "occurs twice"),
        ("date,h (m)\n2024-03-31 02:30,1\n", "does not exist"),
        ("date,h (m)\n2024-03-01,1\n,2\n", "line 3 has no date"),
        ("date,time,h (m)\n2024-03-01,1030,1\n", "no time like 08:30"),
        ("h (m),q (cfs)\n1,2\n2,-3\n", "line 3.*negative"),
        ("h (m),q (cfs)\n1,2\n2,lots\n", "line 3.*not a number"),
        ("h (m),stage (cm),q (cfs)\n1,100,2\n", "mean the same"),
        ("h (m),q (cfs),modelled\n1,2,perhaps\n", "yes or no"),
        ("from (m),C (m3/s),e (m),beta\n0,10,0,1.5\n", "highest stage"),
        ("from (m),C (m3/s),e (m),beta\n0,10,1,1.5\n3,,,\n", "below its own stage of zero"),
    ],
)
def test_nothing_is_guessed(read, text, said):
    with pytest.raises(sib.BadInput, match=said):
        read(text)


def test_an_uncertainty_without_a_unit_is_used_only_once_it_is_explained(read):
    text = "h,Q,Qsigma\n1,20,7\n2,,5\n"
    plain = read(text, unit="m,m3/s")
    assert plain.records[0].uncertainty is None
    assert "uncertainty=percent" in plain.notes[0]
    assert "line 3" in plain.notes[1]
    assert read(text, unit="m", uncertainty="percent").records[0].uncertainty == 0.07
    assert read(text, unit="m", uncertainty="sd").records[0].uncertainty == 0.7


def test_a_loggers_clock_steps_back_with_daylight_saving(read):
    hours = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = "".join(f"27/10/2024 {hour};{400 + n},5\n" for n, hour in enumerate(hours))
    signal = read("date;sensor distance (cm)\n" + rows).signal(SIB.SensorDistance)
    assert (signal.times[0], signal.values[0]) == (np.datetime64("2024-10-26T23:30"), 4.005)
    assert np.diff(signal.seconds).tolist() == [1800] * 5


def test_no_peak_is_lost_among_rows_of_one_time(read):
    rows = "".join(f"2024-01-01 {row}\n" for row in ("02:00,3", "01:00,4", "01:00,4", "01:00,2"))
    signal = read("time,stage (m)\n" + rows).signal(SIB.Stage)
    assert (signal.seconds.tolist(), signal.values.tolist()) == ([0, 0.001, 3600], [4, 2, 3])


def test_evenly_timed_rows_are_a_series_unless_said_otherwise(read):
    text = "time,stage (m),discharge (m3/s)\n" + "".join(
        f"2024-01-01 {n:02}:00,{n},{n}\n" for n in range(24)
    )
    assert (len(read(text).signals), len(read(text, kind="gaugings").records)) == (2, 24)


def test_equations_in_feet_give_the_same_discharge(read):
    (curve,) = read("from (ft),C (cfs),e (ft),beta\n2,30,1.5,1.8\n12\n").records
    (law,) = curve.segments
    discharge = law["coefficient"] * (5 * 0.3048 - law["offset"]) ** law["exponent"]
    assert discharge == pytest.approx(30 * 3.5**1.8 * 0.3048**3)
    assert (curve.status, curve.highest_m) == ("draft", 3.6576)
    (section,) = read("offset (m),bed (cm)\n0,300\n5,-20\n9,310\n").records
    assert section.points == [[0, 3], [5, -0.2], [9, 3.1]]


def test_a_hec_ras_table_gives_modelled_points_of_one_section(read):
    text = (
        "Reach\tRiver Sta\tProfile\tQ Total\tMin Ch El\tW.S. Elev\tCrit W.S.\n"
        "\t\t\t(m3/s)\t(m)\t(m)\t(m)\n"
        "Main\t12\tPF 1\t100.00\t40.9\t43.70\t\nMain\t12\tPF 2\t250.00\t40.9\t44.95\t43.1\n"
        "\t\t\t\t\t\t\n"
        "Main\t11.5\tBridge\t\t\t\t\nMain\t11\tPF 1\t100.00\t40.1\t43.10\t\n"
    )
    points = read(text, section="12", datum="41,2").records
    assert [(g.stage, g.discharge, g.modelled) for g in points] == [
        (2.5, 100, True),
        (3.75, 250, True),
    ]
    for options, said in (({"datum": "41"}, "has: 12, 11.5, 11"), ({"section": "12"}, "datum=")):
        with pytest.raises(sib.BadInput, match=said):
            read(text, **options)


CELLS = ["", "1", "-2,5", "1e999", "x", "2024-03-31", "31/12/99 10:00", "10:00", "45381", "7%", "m"]


@settings(max_examples=120)
@given(
    st.sampled_from(
        [
            "date;time;h (m);q (l/s);sd (%);excluded",
            "day;month;year;hour;stage (ft)",
            "from (m);C (cfs);e (m);beta",
            "offset (m);bed (m)",
            "River Sta;Q Total (cfs);W.S. Elev (ft)",
        ]
    ),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=6), min_size=1, max_size=3),
)
def test_any_table_is_read_or_refused_with_a_reason(tmp_path_factory, header, rows):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    width = header.count(";") + 1
    path.write_text("".join(f"{row}\n" for row in [header, *(";".join(r[:width]) for r in rows)]))
    try:
        recording = sib.read(path, sib.ReadOptions(extra={"datum": "0"}))
    except sib.BadInput:
        return
    assert recording.records or recording.signals


def test_meyras_keeps_the_dates_in_its_unnamed_columns(data):
    folder = data / "hydro/ardeche_meyras_shifts"
    gaugings = sib.read(folder / "Meyras_gaugings_1.csv", sib.ReadOptions(unit="m")).records
    assert (len(gaugings), gaugings[-1].measured) == (
        151,
        datetime(2018, 9, 25, 10, 55, tzinfo=UTC),
    )
    stage = sib.read(folder / "Meyras_limni_cm.csv").signal(SIB.Stage)
    assert stage.values.max() == 4.614
    assert str(stage.times[stage.values.argmax()]).startswith("2014-09-19")


@pytest.mark.parametrize(
    ("unit", "kept"), [("m", [40, 999]), ("cm", [0.4, -0.99, 9.99]), ("ft", [12.192, 304.4952])]
)
def test_a_loggers_code_for_no_reading_is_no_stage(tmp_path, unit, kept):
    rows = [f"2024-01-15T1{at}:00Z,{value}" for at, value in enumerate([40, -9999, -99, 999])]
    (tmp_path / "s.csv").write_text("\n".join([f"time,stage ({unit})", *rows]))
    recording = sib.read(tmp_path / "s.csv")
    assert recording.signals[0].values.tolist() == kept
    assert "The value -9999 was read as missing." in recording.notes
