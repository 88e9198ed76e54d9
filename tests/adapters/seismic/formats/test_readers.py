import json
import random
import re
from contextlib import suppress

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.core import inventory as inv

from adapters.seismic.formats import openeew, shake
from adapters.seismic.formats.waveforms import sac_rate
from kps.seismic.common.instruments import for_each_instrument, instruments
from ontology import SIB
from sib import BadInput, ReadOptions, read
from tests.support.seismic import recordings

START = obspy.UTCDateTime(2020, 6, 1)
COUNTS = np.random.default_rng(1).integers(-1000, 1000, 600, dtype=np.int32)
ESM = """EVENT_NAME: SIMULATED
NETWORK: XX
STATION_CODE: A
LOCATION:
DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS: 20200601_000000.250
SAMPLING_INTERVAL_S: 0.005000
NDATA: 3
STREAM: HNZ
UNITS: cm/s^2
USER5:
1.5
-200.0
3.0
"""
AT2 = """PEER NGA STRONG MOTION DATABASE RECORD
Simulated, 1/1/2020, Nowhere, UP
ACCELERATION TIME SERIES IN UNITS OF G
NPTS=      3, DT=   .0050 SEC
  .1500000E-01-.2039432E+00  .3000000E-01
"""


def written(path, channel="HNZ", station="A", values=COUNTS, **stats):
    header = {"network": "XX", "station": station, "channel": channel, "starttime": START}
    trace = obspy.Trace(values.copy(), {"sampling_rate": 100, **header, **stats})
    trace.write(str(path), format=path.suffix[1:].upper())
    return path


def described(path, *epochs):
    channels = [
        inv.Channel(
            code, "", 43, 13, 0, 0, dip=dip, start_date=obspy.UTCDateTime(year, 1, 1),
            end_date=obspy.UTCDateTime(year + 1, 1, 1),
            response=inv.Response(
                instrument_sensitivity=inv.InstrumentSensitivity(gain, 1, unit, "COUNTS")
            ),
        )
        for code, dip, year, gain, unit in epochs
    ]  # fmt: skip
    station = inv.Station("A", 43, 13, 0, channels=channels)
    inv.Inventory([inv.Network("XX", [station])]).write(str(path), format="STATIONXML")
    return path


def only_trace(*paths, **options):
    ((trace,),) = (each.traces for each in instruments(recordings(paths, **options)))
    return trace


@pytest.mark.parametrize(
    ("gain", "unit", "kind", "per_si"),
    [
        (4e5, "M/S**2", "acceleration", 4e5),
        (4e-4, "nm/s**2", "acceleration", 4e5),
        (-4e5, "M/S**2", "acceleration", -4e5),
        (1e9, "M/S", "velocity", 1e9),
        (10, "V", "counts", 1),
    ],
)
def test_counts_follow_the_unit_and_sign_of_their_own_epoch(tmp_path, gain, unit, kind, per_si):
    epochs = [("HN1", -90, year, 7, "M/S**2") for year in (2019, 2021)]
    xml = described(tmp_path / "a.xml", epochs[0], ("HN1", -90, 2020, gain, unit), epochs[1])
    trace = only_trace(written(tmp_path / "a.mseed", "HN1"), xml)
    assert (trace.kind, trace.vertical) == (kind, True)
    np.testing.assert_allclose(trace.values, COUNTS / per_si)


def test_another_epochs_sensitivity_is_never_borrowed(tmp_path):
    paths = (
        written(tmp_path / "a.mseed"),
        described(tmp_path / "a.xml", ("HNZ", -90, 2019, 7, "M/S**2")),
    )
    assert only_trace(*paths).kind == "counts"
    assert "No epoch" in recordings(paths)[0].notes[0]
    given = only_trace(*paths, unit="g", extra={"sensitivity": "1000"})
    np.testing.assert_allclose(given.values, COUNTS * 9.80665e-3)


@pytest.mark.parametrize("rate", [0.1, 1, 20, 31.25, 40, 50, 100, 125, 128, 200, 250, 300, 1000])
def test_a_float32_interval_gives_the_rate_that_was_meant(rate):
    assert sac_rate(float(np.float32(1 / rate))) == pytest.approx(rate, rel=1e-12)


def test_sac_in_nanometres_is_believed_only_if_it_is_plausible(tmp_path):
    for scale, kind in ((1e5, "acceleration"), (1e-3, "counts")):
        path = written(tmp_path / "a.sac", values=COUNTS * scale, sac={"idep": 8}, delta=1 / 300)
        assert (only_trace(path).kind, only_trace(path).rate_hz) == (kind, 300)


def test_files_are_grouped_by_instrument_and_period_in_the_order_given(tmp_path):
    files = [("B", "HNE", 0), ("A", "HNZ", 0), ("B", "HNZ", 0), ("B", "HHZ", 0), ("B", "HNZ", 6)]
    paths = [
        written(tmp_path / f"{at}.mseed", channel, station, starttime=START + later)
        for at, (station, channel, later) in enumerate([*files, ("B", "HNZ", 9999)])
    ]
    found = [(i.code, [len(t) for t in i.traces]) for i in instruments(recordings(paths))]
    assert found == [
        ("XX.B..HN", [600, 1200]),
        ("XX.A..HN", [600]),
        ("XX.B..HH", [600]),
        ("XX.B..HN", [600]),
    ]


def test_two_stations_are_not_imported_as_one(tmp_path):
    both = tmp_path / "both.mseed"
    both.write_bytes(b"".join(written(tmp_path / "x.mseed", station=s).read_bytes() for s in "AB"))
    with pytest.raises(BadInput, match="--option station="):
        read(both, ReadOptions(subject="one"))
    chosen = read(both, ReadOptions(subject="one", extra={"station": "XX.B"}))
    assert [signal.name for signal in chosen.signals] == ["XX.B..HNZ"]


@pytest.mark.parametrize("text", [ESM, AT2])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_text_format_survives_windows_and_refuses_to_be_cut_short(tmp_path, text, encoding):
    path = tmp_path / "record.txt"
    path.write_text(text + "\n", encoding, newline="\r\n")
    trace = only_trace(path)
    assert (trace.values[1], trace.rate_hz, trace.vertical) == (pytest.approx(-2, 1e-6), 200, True)
    path.write_text(text.rstrip().rsplit(maxsplit=1)[0], encoding)
    with pytest.raises(BadInput, match="declares 3 samples"):
        read(path)


@pytest.mark.parametrize("text", [ESM, AT2.replace(" .", " 0.").replace("-.", "-0.")])
@pytest.mark.parametrize(
    "retyped",
    [
        str.lower,
        lambda text: text.replace("\n", ";;\n"),
        lambda text: re.sub(r"(?m)^.*,.*$", r'"\g<0>"', text),
        lambda text: f"My record\n\n{text}",
        lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text),
        lambda text: re.sub(r"-(?=\d+\.)", "\N{MINUS SIGN}", text),
        lambda text: text.replace("20200601_000000.250", "2020-06-01T02:00:00.25+02:00"),
    ],
)
def test_a_retyped_text_format_gives_the_same_trace(tmp_path, text, retyped):
    (tmp_path / "clean.txt").write_text(text, "utf-8")
    (tmp_path / "retyped.txt").write_text(retyped(text), "utf-8")
    clean, other = only_trace(tmp_path / "clean.txt"), only_trace(tmp_path / "retyped.txt")
    assert (other.micros.tolist(), other.vertical) == (clean.micros.tolist(), True)
    assert other.values.tolist() == clean.values.tolist()
    names = [read(tmp_path / name).signals[0].name for name in ("clean.txt", "retyped.txt")]
    assert names[0] == names[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (AT2.removesuffix("E-01\n"), "cut short"),
        (AT2.removesuffix("1\n"), "cut short"),
        (ESM.partition("1.5")[0].replace(": 3", ": 41") + "12.50\n" * 40 + "1", "cut short"),
        (ESM.replace("20200601_000000.250", "01/06/20 0:00"), "time of its first sample"),
        ('{"time": "1/6/20", "lat": 1, "lon": 2, "magnitude": 5}', "an earthquake is JSON like"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, text, cause):
    (tmp_path / "record.json").write_text(text)
    with pytest.raises(BadInput, match=cause):
        read(tmp_path / "record.json")


@pytest.mark.parametrize("unit", ["CM/S/S", "CM/S2", "cm/sec^2"])
def test_an_at2_in_centimetres_is_an_acceleration(tmp_path, unit):
    (tmp_path / "a.AT2").write_text(AT2.replace("UNITS OF G", f"UNITS OF {unit}"))
    assert read(tmp_path / "a.AT2").signal(SIB.GroundAcceleration).values[0] == 0.00015


def test_a_miniseed_that_is_cut_short_is_read_only_on_request(tmp_path):
    path = written(tmp_path / "a.mseed", values=np.tile(COUNTS, 10))
    path.write_bytes(path.read_bytes()[: 4096 + 1024])
    with pytest.raises(BadInput, match="partial=yes"):
        read(path)
    assert 0 < len(read(path, ReadOptions(extra={"partial": "yes"})).signals[0].times) < 6000


def test_a_file_of_the_wrong_kind_spoils_no_other(tmp_path):
    files = {"a": "time (s),pulse\n0,60\n1,61\n", "b": ESM, "c": "h (m),q (cfs)\n1,2\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    found = for_each_instrument([read(tmp_path / n) for n in files], lambda each: each.finding({}))
    assert {each.source[-1]: bool(each.error) for each in found} == {"a": 1, "b": 0, "c": 1}


def test_packets_that_are_late_repeated_damaged_or_missing(tmp_path):
    packets = [
        {"device_id": "7", "sr": 4, "device_t": 100.75 + n, **{a: [n] * 4 for a in "xyz"}}
        for n in (0, 1, 1, 2, 4)
    ]
    random.Random(1).shuffle(packets)
    path = tmp_path / "packets.jsonl"
    path.write_text("\n".join([*map(json.dumps, packets), '{"device_id": "7", "x": [1']))
    recording = read(path)
    signal = recording.signal(SIB.GroundAcceleration)
    assert signal.values.tolist() == [n / 100 for n in (0, 1, 2, 4) for _ in range(4)]
    assert [(a.timestamp(), b.timestamp()) for a, b in signal.gaps] == [(103, 104)]
    assert "line 6" in recording.notes[0]


JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=5,
)


@given(st.sampled_from(["device_id", "sr", "device_t", "x", "traces"]), JSON, st.text())
def test_a_packet_is_read_or_refused(key, value, text):
    packet = {"device_id": "7", "sr": 4, "device_t": 100, "x": [1], "y": [1], "z": [1], key: value}
    for parse in (
        lambda: openeew.parse(json.dumps(packet), {}),
        lambda: shake.parse(f"{{'EHZ', {value}, 1{text}}}", "AM.R1"),
    ):
        with suppress(BadInput):
            assert all(len(each.times) == len(each.values) > 0 for each in parse())


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    binary = [written(folder / name).read_bytes() for name in ("a.sac", "a.mseed")]
    return folder / "damaged", [ESM.encode(), AT2.encode(), *binary]


@settings(max_examples=150)
@given(st.integers(0, 3), st.integers(0, 450), st.binary(min_size=1, max_size=4), st.booleans())
def test_a_damaged_file_is_read_or_refused(samples, which, at, noise, cut):
    path, whole = samples[0], samples[1][which]
    path.write_bytes(whole[:at] + noise + (b"" if cut else whole[at + len(noise) :]))
    with suppress(BadInput):
        assert all(np.isfinite(signal.values).all() for signal in read(path).signals)


def test_a_knet_file_may_have_a_title_and_must_be_whole(data, tmp_path):
    real, copy = min((data / "seismic/knet_2018").iterdir()), tmp_path / "copy"
    copy.write_text(f"My record\n{real.read_text()}")
    assert only_trace(copy).values.tolist() == only_trace(real).values.tolist()
    copy.write_text(real.read_text().rstrip()[:-1])
    with pytest.raises(BadInput, match="cut short"):
        read(copy)


def test_the_public_records_have_their_published_peaks(data):
    folder = data / "seismic"
    for pattern, options, name, peak in [
        ("mseed_stationxml/ci*/*", {}, "HNN", 4.996),
        ("mseed_stationxml/us*/*", {}, "HNE", 0.276),
        ("mems_csn/*", {"unit": "g"}, "HNE", 0.0211 * 9.80665),
        ("esm_emilia_2012/*HNZ*ACC*", {"unit": "cm/s2"}, "HNZ", 0.32664),
    ]:
        (found,) = instruments(recordings(folder.glob(pattern), **options))
        (values,) = (trace.values for trace in found.traces if trace.name == name)
        assert np.abs(values - values.mean()).max() == pytest.approx(peak, rel=0.02)
    packets, mseed = (
        read(folder / "mems_raspberry_shake" / n) for n in ("testdata", "testdata.ms")
    )
    assert [s.values[:10_000].tolist() for s in packets.signals] == [
        s.values[:10_000].tolist() for s in sorted(mseed.signals, key=lambda s: s.name)
    ]
