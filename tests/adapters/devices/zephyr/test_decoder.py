import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sib
from adapters.devices.zephyr.decoder import Decoder
from adapters.devices.zephyr.frames import Frame, Framer, crc
from adapters.devices.zephyr.packets import GENERAL, HEADER, KINDS
from adapters.simulators.zephyr import summary_frame
from ontology import SIB

START = 1_700_000_000


def decoded(*pieces):
    decoder = Decoder()
    for piece in pieces:
        decoder.feed(piece)
    decoder.feed(b"", last=True)
    signals = decoder.take(lambda clock: clock, [])
    return {signal.observed_property: signal for signal in signals}, decoder.damage()


def test_the_crc_is_crc8_maxim():
    assert crc(b"123456789") == 0xA1


@given(st.lists(st.binary(max_size=9), min_size=1, max_size=8), st.integers(1, 90))
def test_frames_are_found_in_noise_however_the_bytes_are_cut(noises, size):
    frames = [summary_frame(START + at, 60 + at, 12, 0.1) for at in range(len(noises))]
    stream = b"".join(noise + frame for noise, frame in zip(noises, frames, strict=True))
    signals, _ = decoded(*(stream[at : at + size] for at in range(0, len(stream), size)))
    assert signals[SIB.HeartRate].values.tolist() == [60 + at for at in range(len(noises))]


@given(
    st.lists(st.tuples(st.sampled_from(sorted(KINDS)), st.integers(0, 9), st.randoms()), max_size=9)
)
def test_any_payload_gives_rising_times_and_no_error(packets):
    frames = []
    for id_, second, random in packets:
        header = HEADER.pack(second, 2024, 2, random.choice([28, 29, 30]), second * 1000)
        frames.append(
            Frame(id_, header + random.randbytes(KINDS[id_].length - HEADER.size)).encode()
        )
    for signal in decoded(*frames)[0].values():
        assert (np.diff(signal.times) > np.timedelta64(0)).all()


def test_a_lost_packet_is_a_gap():
    signals, damage = decoded(*(summary_frame(START + at, 70, 12, 0) for at in (0, 1, 5, 6)))
    ((start, end),) = signals[SIB.HeartRate].gaps
    assert (start.timestamp(), end.timestamp()) == (START + 2, START + 5)
    assert damage == ["1 gap in the summary packets: 3.0 s lost."]


@pytest.mark.parametrize(("rate", "status"), [(0, 0), (0xFFFF, 0), (70, 1 << 4), (70, 0b11)])
def test_an_invalid_value_is_absent(rate, status):
    signals, _ = decoded(summary_frame(START, rate, 12, 0.1, status=status))
    assert SIB.HeartRate not in signals
    assert SIB.SkinTemperature not in signals
    assert (SIB.ActivityLevel in signals) == (status != 0b11)


def test_a_general_packet():
    values = np.array([71, 153, 342, -12, 8, 25], "<i2").tobytes()
    payload = (HEADER.pack(0, 2024, 3, 1, 0) + values).ljust(51, b"\0") + bytes([90, 0x80])
    signals, _ = decoded(Frame(GENERAL, payload).encode())
    assert {key.removeprefix(str(SIB)): each.values[0] for key, each in signals.items()} == {
        "Worn": 1,
        "BatteryLevel": 90,
        "HeartRate": 71,
        "BreathingRate": 15.3,
        "SkinTemperature": 34.2,
        "Posture": -12,
        "ActivityLevel": 0.08,
        "PeakAcceleration": 0.25,
    }


def test_a_real_capture_agrees_with_itself(data):
    path = data / "health/zephyr/2012-09/120-second-bt-stream.dat"
    ids = [frame.id for frame in Framer().feed(path.read_bytes(), last=True)]
    assert [ids.count(id_) for id_ in (0x21, 0x22, 0x24)] == [149, 597, 150]
    recording = sib.read(path)
    assert np.median(recording.signal(SIB.HeartRate).values) == 72
    assert 60_000 / np.median(recording.signal(SIB.RrInterval).values) == pytest.approx(72, abs=4)
    assert np.median(np.diff(recording.signal(SIB.Ecg).seconds)) == pytest.approx(0.004)
    gravity = np.linalg.norm(recording.signal(SIB.Acceleration).values, axis=1)
    assert np.nanmedian(gravity) == pytest.approx(9.81, rel=0.1)
