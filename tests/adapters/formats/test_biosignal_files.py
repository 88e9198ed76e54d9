import shutil
from datetime import date, time

import edfio
import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from ontology import SIB
from sib import BadInput, ReadOptions, read

WAVE = np.sin(np.arange(1000) / 10)
HEADER = ["Test", "Type: EMG", "Unit: uV", "", "Tracks: 5", "2000", "Start: 0"]
ROWS = [[at / 2000, 1.5 + at, -2.25, 3.0, 4.0, 0.01] for at in range(20)]


def write_edf(path):
    leads = [
        edfio.EdfSignal(WAVE, 250, label="EKG II", physical_dimension="uV"),
        edfio.EdfSignal(WAVE, 250, label="Fp1-A2", physical_dimension="mV"),
        edfio.EdfSignal(WAVE[:100], 25, label="Flow", physical_dimension="l/s"),
        edfio.EdfSignal(WAVE[:100], 25, label="Flow", physical_dimension="l/s"),
    ]
    tones = [edfio.EdfAnnotation(at, None, "tone") for at in (0.5, 2.25)]
    edfio.Edf(
        leads,
        recording=edfio.Recording(startdate=date(2024, 3, 1)),
        starttime=time(9),
        annotations=tones,
    ).write(path)
    return path


def test_edf_leads_get_their_property_unit_and_time(tmp_path):
    found = read(write_edf(tmp_path / "a.edf"))
    assert [each.name for each in found.signals] == [
        "II",
        "Fp1-A2",
        "Flow (l/s)",
        "Flow (l/s) #2",
        "tone",
    ]
    assert found.signal(SIB.Ecg).values == pytest.approx(WAVE / 1000, abs=1e-7)
    assert found.signal(SIB.Eeg).values == pytest.approx(WAVE * 1000, abs=0.1)
    assert str(found.signal(SIB.Marker).times[1]) == "2024-03-01T09:00:02.250000"


def test_an_edf_that_is_cut_off_says_so(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:-700])
    with pytest.raises(BadInput, match=r"3 of its 4 data records.*partial=yes"):
        read(path)
    found = read(path, ReadOptions(extra={"partial": "yes"}))
    assert len(found.signal(SIB.Ecg).values) == 750
    assert "cut short" in " ".join(found.notes)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return write_edf(tmp_path_factory.mktemp("edf") / "a.edf").read_bytes()


@settings(max_examples=60)
@given(st.integers(0, 1700), st.sampled_from([b"0", b"-", b"9", b" ", b"\xff", b"x", None]))
def test_a_damaged_edf_is_read_or_refused(tmp_path, whole, at, byte):
    (tmp_path / "a.edf").write_bytes(whole[:at] + (byte + whole[at + 1 :] if byte else b""))
    try:
        found = read(tmp_path / "a.edf")
    except BadInput:
        return
    assert all(len(each.times) == len(each.values) for each in found.signals)


def test_a_wfdb_record_by_either_file_and_with_one_missing(tmp_path):
    leads = np.column_stack([WAVE, 50 * WAVE])
    wfdb.wrsamp(
        "r", 250, ["mV", "mmHg"], ["V5", "ABP"], leads, fmt=["16"] * 2, write_dir=str(tmp_path)
    )
    for name in ("r.hea", "r.dat"):
        found = read(tmp_path / name)
        assert ([each.name for each in found.signals], found.dated) == (["V5", "ABP (mmHg)"], False)
        assert found.signal(SIB.Ecg).values == pytest.approx(WAVE, abs=1e-4)
    (tmp_path / "r.dat").write_bytes(b"12")
    with pytest.raises(BadInput, match="cut off or damaged"):
        read(tmp_path / "r.hea")
    (tmp_path / "r.dat").unlink()
    with pytest.raises(BadInput, match=r"also needs r\.dat"):
        read(tmp_path / "r.hea")


def test_the_real_files(data, tmp_path):
    heart = read(data / "health/mitdb/105.dat").signals
    assert [(each.name, each.values[0]) for each in heart] == [
        ("MLII", (935 - 1024) / 200),
        ("V1", (1076 - 1024) / 200),
    ]
    assert len(read(data / "health/eegmmidb/S001R01.edf").find(SIB.Eeg)) == 64
    (muscle,) = read(
        shutil.copy(data / "health/emg_fatigue/emg_fatigue.h5", tmp_path / "any")
    ).signals
    assert (muscle.observed_property, muscle.rate_hz, len(muscle.values)) == (
        SIB.Emg,
        1000,
        126_900,
    )


@given(
    st.sampled_from([("\t", "."), ("   ", "."), (",", "."), (";", ","), ("\t", ","), (" ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["", "\n\n"]),
)
def test_the_lumbar_emg_however_it_was_saved(tmp_path, marks, encoding, ending, tail):
    rows = [marks[0].join(str(cell).replace(".", marks[1]) for cell in row) for row in ROWS]
    (tmp_path / "emg.txt").write_bytes((ending.join(HEADER + rows) + tail).encode(encoding))
    found = read(tmp_path / "emg.txt")
    assert [(each.name, each.values[-1], each.rate_hz) for each in found.signals] == [
        (name, value, 2000)
        for name, value in zip(["LSX", "LDX", "MSX", "MDX", None], ROWS[-1][1:], strict=True)
    ]


def test_the_lumbar_emg_with_quoted_decimal_commas(tmp_path):
    rows = [",".join(f'"{cell}"'.replace(".", ",") for cell in row) for row in ROWS]
    (tmp_path / "emg.csv").write_text("\n".join(HEADER + rows), "utf-8")
    assert read(tmp_path / "emg.csv").signal(SIB.Emg).values[-1] == ROWS[-1][1]


def test_the_lumbar_emg_follows_its_header_and_names_a_bad_line(tmp_path):
    lines = [
        *["Unit: mV"] * 6,
        "Time MDX MSX LDX LSX Switch",
        *(" ".join(map(str, row)) for row in ROWS),
    ]
    (tmp_path / "emg.txt").write_text("\n".join(lines))
    first = read(tmp_path / "emg.txt").signals[0]
    assert (first.name, first.values[0]) == ("MDX", 1500)
    (tmp_path / "emg.txt").write_text("\n".join([*lines, "0.01 3"]))
    with pytest.raises(BadInput, match="line 28 is not"):
        read(tmp_path / "emg.txt")
    lines[8] += "x"
    (tmp_path / "emg.txt").write_text("\n".join(lines))
    with pytest.raises(BadInput, match="line 9 is not"):
        read(tmp_path / "emg.txt")
