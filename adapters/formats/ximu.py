"""The CSV files of a first-generation x-IMU: `BASE_CalInertialAndMag.csv` and those beside it.

No row has a time. The inertial rows are evenly spaced, and the packet numbers, which all the files
share, place every other row among them. So the files of one recording get one time axis.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from adapters.common.clocks import Times, first_time
from adapters.common.series import build_signal, estimate_rate
from adapters.tabular.delimited import has_table, read_table
from adapters.tabular.headings import parse_heading
from adapters.tabular.table import TextTable
from adapters.tabular.unit_names import unit_key
from ontology import SIB, Iri
from ontology.units import STANDARD_GRAVITY
from sib import BadInput, Reader, ReadOptions, Recording

Numbers = NDArray[np.float64]

_INERTIAL_HZ, _ORIENTATION_HZ = 256.0, 128.0
"""The factory settings."""
_SENSORS = {
    "accelerometer": (SIB.Acceleration, "g", STANDARD_GRAVITY),
    "gyroscope": (SIB.AngularRate, "deg/s", 1.0),
    "magnetometer": (SIB.MagneticField, "g", 100.0),
}
_ANGLES = ["roll", "pitch", "yaw"]
_CALENDAR = ("year", "month", "day", "hours", "minutes", "seconds")
_ONLY_DESCRIBING = {"year", "address", "command code", "error code"}


@dataclass(frozen=True)
class _File:
    table: TextTable
    words: list[str]

    @classmethod
    def at(cls, path: Path, notes: list[str]) -> "_File":
        table = read_table(path, _is_header, notes)
        return cls(table, [parse_heading(each).words.split(" |")[0] for each in table.header])

    def columns(self, *names: str) -> Numbers:
        if missing := [name for name in names if name not in self.words]:
            raise BadInput(f"it has no column {missing[0]!r}: export it again")
        return np.column_stack([self.table.numbers(self.words.index(name)) for name in names])

    @property
    def packets(self) -> Numbers:
        packets = self.columns("packet number")[:, 0]
        if (wrong := np.flatnonzero(~(np.diff(packets, prepend=-1) > 0))).size:
            problem = "packet numbers must rise: give one recording, in its own order"
            raise self.table.error(wrong[0], self.words.index("packet number"), problem)
        return packets

    @property
    def is_inertial(self) -> bool:
        return any(f"{sensor} x" in self.words for sensor in _SENSORS)

    @property
    def is_orientation(self) -> bool:
        return "roll" in self.words or "element 4" in self.words


def _is_header(cells: list[str]) -> bool:
    words = [parse_heading(cell).words for cell in cells]
    return len(cells) > 1 and "packet number" in words and "time" not in words


def _read(path: Path, options: ReadOptions) -> Recording:
    recording = Recording(source=str(path), format="x-IMU CSV")
    file = _File.at(path, recording.notes)
    if _ONLY_DESCRIBING & set(file.words):
        return recording
    contents = _contents(file)
    times = _times(path, file, options, recording)
    rate_hz = estimate_rate(times)
    for observed, name, channels, values in contents:
        signal = build_signal(
            observed, times, values, recording.notes, name=name, channels=channels, rate_hz=rate_hz
        )
        recording.signals.append(signal)
    return recording


def _contents(file: _File) -> list[tuple[Iri, str | None, list[str] | None, Numbers]]:
    if file.is_orientation:
        if "roll" in file.words:
            return [(SIB.Orientation, None, _ANGLES, file.columns(*_ANGLES))]
        quaternions = file.columns(*(f"element {n}" for n in "1234"))
        return [(SIB.Orientation, None, _ANGLES, _euler_angles(quaternions))]
    if not file.is_inertial:
        others = [at for at, words in enumerate(file.words) if words != "packet number"]
        return [(SIB.Signal, file.table.header[at], None, file.table.numbers(at)) for at in others]
    contents: list[tuple[Iri, str | None, list[str] | None, Numbers]] = []
    for sensor, (observed, unit, factor) in _SENSORS.items():
        if f"{sensor} x" in file.words:
            heading = file.table.header[file.words.index(f"{sensor} x")]
            if unit_key(parse_heading(heading).unit or "") != unit:
                raise BadInput(f"{heading!r} is not calibrated: give the _CalInertialAndMag file")
            values = file.columns(*(f"{sensor} {axis}" for axis in "xyz"))
            contents.append((observed, None, [*"xyz"], values * factor))
    return contents


def _euler_angles(quaternions: Numbers) -> Numbers:
    """Return the Euler angles of the conjugate quaternions, as the device's software does."""
    w, x, y, z = (quaternions * [1, -1, -1, -1]).T
    roll = np.arctan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    pitch = np.arcsin(np.clip(2 * (w * y - x * z), -1, 1))
    yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return np.column_stack([np.degrees(angle) for angle in (roll, pitch, yaw)])


def _sibling_file(path: Path, kind: str, options: ReadOptions) -> _File | None:
    """Return another file of the same recording, or None if it is absent."""
    name = f"{path.stem.rpartition('_')[0]}_{kind}.csv"
    given = [other for other in options.others if other.name.lower() == name.lower()]
    # Recordings in different folders often share a name, so prefer the same folder.
    for other in [path.with_name(name), *given[: len(given) == 1]]:
        if other.is_file():
            try:
                return _File.at(other, notes=[])
            except BadInput as error:
                raise BadInput(f"{other.name}, of the same recording: {error}") from None
    return None


def _times(path: Path, file: _File, options: ReadOptions, recording: Recording) -> Times:
    reference = (
        file if file.is_inertial else _sibling_file(path, "CalInertialAndMag", options) or file
    )
    clock, reference_packets = _sibling_file(path, "DateTime", options), reference.packets
    rate_hz = options.rate_hz or _rate(path, reference, clock, options, recording.notes)
    rows = _rows_among(file.packets, reference_packets)
    start = options.start or (_first_moment(clock, reference_packets, rate_hz) if clock else None)
    recording.dated = start is not None
    first = first_time(start, options, recording.notes)
    times: Times = first + np.rint(rows / rate_hz * 1e6).astype("timedelta64[us]")
    return times


def _rows_among(packets: Numbers, reference_packets: Numbers) -> Numbers:
    """Return each packet's position in rows of the reference file, which sets the time axis."""
    if len(reference_packets) < 2:
        return np.arange(len(packets), dtype=np.float64)
    beyond = packets - np.clip(packets, reference_packets[0], reference_packets[-1])
    rows: Numbers = np.interp(packets, reference_packets, np.arange(len(reference_packets)))
    rows += beyond / np.diff(reference_packets).mean()
    if len(rows) < 2:
        return rows
    # Packet order jitters although sampling is regular, so prefer an even grid.
    step = 2.0 ** np.rint(np.log2((rows[-1] - rows[0]) / (len(rows) - 1)))
    even: Numbers = np.arange(len(rows)) * step
    even += np.floor(np.median(rows - even) + 0.25)
    return even if np.abs(rows - even).max() <= 2 * max(step, 1) else rows


def _rate(
    path: Path, reference: _File, clock: _File | None, options: ReadOptions, notes: list[str]
) -> float:
    setting = "inertialandmagneticdatarate" if reference.is_inertial else "quaterniondatarate"
    if not (reference.is_inertial or reference.is_orientation):
        raise BadInput("its rows have no time: keep its _CalInertialAndMag file beside it")
    if (registers := _sibling_file(path, "Registers", options)) and "name" in registers.words:
        names = map(str.lower, registers.table.texts(registers.words.index("name")))
        codes = dict(zip(names, registers.columns("value")[:, 0].tolist(), strict=True))
        if 1 <= codes.get(setting, 0) <= 10:
            return float(2 ** (codes[setting] - 1))
    reference_packets = reference.packets
    if clock and len(ticks := _ticks(clock, reference_packets)) >= 3:
        (row, then), (last_row, now) = ticks[0], ticks[-1]
        if now > then:
            return float(2 ** np.rint(np.log2((last_row - row) / (now - then).total_seconds())))
    # Where every other packet is of another kind, both kinds run at the orientation's rate.
    alternates = len(reference_packets) > 1 and 1.8 < np.diff(reference_packets).mean() < 2.2
    angles = _sibling_file(path, "EulerAngles", options) or _sibling_file(
        path, "Quaternion", options
    )
    alike = angles is not None and abs(len(angles.packets) / len(reference_packets) - 1) < 0.1
    rate_hz = _ORIENTATION_HZ if alternates or alike or not reference.is_inertial else _INERTIAL_HZ
    notes.append(f"Its rate is not recorded, and was taken as {rate_hz:g} Hz (see --rate).")
    return rate_hz


def _ticks(clock: _File, reference_packets: Numbers) -> list[tuple[float, datetime]]:
    """Return the row at which each second of the device's clock began."""
    rows = np.interp(
        clock.packets,
        reference_packets,
        np.arange(len(reference_packets)),
        left=np.nan,
        right=np.nan,
    )
    ticks = []
    for at, (row, parts) in enumerate(zip(rows, clock.columns(*_CALENDAR), strict=True)):
        try:
            year, month, day, hour, minute, second = map(int, parts)
            moment = datetime(year, month, day, hour, minute, second)  # noqa: DTZ001 (zoneless)
        except (ValueError, OverflowError):
            raise clock.table.error(at, 1, "the _DateTime file has no such date") from None
        if not np.isnan(row):
            ticks.append((float(row), moment))
    return ticks


def _first_moment(clock: _File, reference_packets: Numbers, rate_hz: float) -> datetime | None:
    """Return the first row's time, or None if the clock is unset (it counts from 2000)."""
    starts = [
        moment - timedelta(seconds=row / rate_hz)
        for row, moment in _ticks(clock, reference_packets)[:5]
    ]
    return max(starts) if starts and starts[0].year > 2000 else None


reader = Reader(
    description="x-IMU CSV exports",
    recognises=lambda path, _: has_table(path, _is_header),
    read=_read,
)
