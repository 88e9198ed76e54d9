import shutil

import numpy as np
import pytest

import sib
from ontology import SIB

INERTIAL = "Packet number," + ",".join(
    f"{sensor} {axis} ({unit})"
    for sensor, unit in (("Gyroscope", "deg/s"), ("Accelerometer", "g"), ("Magnetometer", "G"))
    for axis in "XYZ"
)
EULER = (
    "Packet number,Roll | Phi | X (degrees), Pitch | Theta | Y (degrees), Yaw | Psi | Z (degrees)"
)


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def inertial(folder, packets):
    rows = [(n, 1, 2, 3, 0, 0, 1, 0.2, 0, -0.4) for n in packets]
    return write(folder / "t_CalInertialAndMag.csv", INERTIAL, rows)


def test_the_vendors_example(data):
    def read(kind):
        return sib.read(data / f"health/ximu/ExampleData/00000_{kind}.csv")

    recording = read("CalInertialAndMag")
    acceleration = recording.signal(SIB.Acceleration)
    assert (acceleration.rate_hz, len(acceleration.times)) == (256, 6959)
    assert (recording.notes, recording.dated) == ([], False)
    angles, derived = (read(k).signal(SIB.Orientation) for k in ("EulerAngles", "Quaternion"))
    assert (angles.rate_hz, angles.channels) == (128, ["roll", "pitch", "yaw"])
    assert abs(angles.times[-1] - acceleration.times[-1]) < np.timedelta64(10, "ms")
    assert np.percentile(np.abs(angles.values - derived.values), 99) < 0.1
    assert read("Registers").signals == read("DateTime").signals == []
    assert read("CalBattAndTherm").signals[0].rate_hz == 4


def test_the_clock_gives_the_rate_without_the_registers(data, tmp_path):
    for kind in ("CalInertialAndMag", "DateTime"):
        shutil.copy(data / f"health/ximu/ExampleData/00000_{kind}.csv", tmp_path)
    recording = sib.read(tmp_path / "00000_CalInertialAndMag.csv")
    assert (recording.signals[0].rate_hz, recording.notes) == (256, [])


def test_units_and_an_assumed_rate(tmp_path):
    path = inertial(tmp_path, range(10))
    recording = sib.read(path)
    assert [s.values[0].tolist() for s in recording.signals] == [
        [0, 0, 9.80665],
        [1, 2, 3],
        [20, 0, -40],
    ]
    assert "taken as 256 Hz" in recording.notes[0]
    assert sib.read(path, sib.ReadOptions(rate_hz=64)).signals[0].seconds[-1] == 9 / 64


def test_angles_that_begin_late_keep_their_place(tmp_path):
    inertial(tmp_path, range(0, 2560, 2))
    path = write(tmp_path / "t_EulerAngles.csv", EULER, [(n, 1, 2, 3) for n in range(257, 2560, 2)])
    angles = sib.read(path).signal(SIB.Orientation)
    assert (angles.rate_hz, angles.times[0]) == (128, np.datetime64(1, "s"))


def test_a_clock_that_was_set_dates_the_recording(tmp_path):
    path = inertial(tmp_path, [n for n in range(300) if n % 65 != 32])
    ticks = [(32 + 65 * n, 2024, 3, 1, 8, 30, 1 + n) for n in range(4)]
    write(tmp_path / "t_DateTime.csv", "Packet number,Year,Month,Day,Hours,Minutes,Seconds", ticks)
    signal = sib.read(path).signals[0]
    assert signal.rate_hz == 64
    assert abs(signal.times[0] - np.datetime64("2024-03-01T08:30:00.5")) < np.timedelta64(20, "ms")


def test_two_recordings_joined_are_refused(tmp_path):
    with pytest.raises(sib.BadInput, match=r"line 4.*must rise"):
        sib.read(inertial(tmp_path, [5, 6, 1]))
