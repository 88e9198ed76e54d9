"""A simulated flexion-relaxation test, whose true phases and ratios are known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from adapters.simulators.heart import ecg
from ontology.frp import Muscle

Floats = NDArray[np.float64]

EMG_HZ, SENSOR_HZ = 2000, 128
_EXTENSION_UV = (42.0, 38.0, 55.0, 50.0)
_STANDING_SHARE, _FLEXION_SHARE = 0.25, 0.6


@dataclass(frozen=True)
class BendingTest:
    """A simulated test. Times are on the EMG's clock; the sensor's is `offset_s` behind it."""

    relaxation: Sequence[float] = (0.1, 0.12, 0.08, 0.09)
    """Each muscle's level in full flexion, as a share of that in extension."""
    cycles: int = 4
    move_s: float = 2.5
    hold_s: float = 4.0
    pause_s: float = 0.0
    """The length of a pause half way down, and of another half way up."""
    bend_deg: float = 85.0
    profile: tuple[float, float] = (2.2, 2.2)
    """The speed follows a beta distribution: (1, 1) is steady, and (3, 3) has the least jerk."""
    tremor_deg: float = 0.0
    sway_deg: float = 0.3
    ecg_uv: float = 40.0
    mains_uv: float = 0.0
    mains_hz: float = 50.0
    axis: str = "roll"
    upright_deg: float = -80.0
    taps_s: Sequence[float] = (2.0, 2.8, 3.9)
    offset_s: float = 0.7
    seed: int = 0

    @cached_property
    def edges_s(self) -> Floats:
        """For each cycle, the starts of flexion, full flexion and extension, and the end."""
        move = self.move_s + self.pause_s
        lengths = np.tile([4.0, move, self.hold_s, move], self.cycles)
        lengths *= np.random.default_rng(self.seed).uniform(0.9, 1.1, len(lengths))
        return np.asarray((4 + lengths.cumsum()).reshape(-1, 4))

    @cached_property
    def seconds(self) -> Floats:
        return np.arange(round((self.edges_s[-1, -1] + 3) * EMG_HZ)) / EMG_HZ

    def bend(self, seconds: Floats) -> Floats:
        from scipy.special import betainc

        def moved(start: float, end: float) -> Floats:
            leg = (end - start - self.pause_s) / 2
            legs = [(start, leg), (end - leg, leg)] if self.pause_s else [(start, end - start)]
            shares = [
                betainc(*self.profile, np.clip((seconds - at) / span, 0, 1)) for at, span in legs
            ]
            return np.asarray(np.mean(shares, axis=0), np.float64)

        bend = self.bend_deg * sum(moved(a, b) - moved(c, d) for a, b, c, d in self.edges_s)
        sway = self.sway_deg * (np.sin(1.9 * seconds + self.seed) + np.sin(0.73 * seconds))
        return np.asarray(bend + sway + self.tremor_deg * np.sin(2 * np.pi * 6.3 * seconds))

    @cached_property
    def _muscle_uv(self) -> Floats:
        rng, count = np.random.default_rng(self.seed + 1), len(self.seconds)
        points = 1 << count.bit_length()
        hz = np.fft.rfftfreq(points, 1 / EMG_HZ)
        # The spectrum of surface EMG, after Shwedyk.
        gain = hz / np.sqrt(hz**2 + 60**2) / (hz**2 + 120**2) * (hz > 20)
        phase = np.searchsorted(self.edges_s.ravel(), self.seconds) % 4
        columns = []
        for level, relaxed in zip(_EXTENSION_UV, self.relaxation, strict=True):
            noise = np.fft.irfft(np.fft.rfft(rng.normal(size=points)) * gain)[:count]
            shares = np.array([_STANDING_SHARE, _FLEXION_SHARE, relaxed, 1.0])
            columns.append(noise / noise.std() * level * shares[phase])
        return np.column_stack(columns)

    @property
    def ratios(self) -> dict[tuple[Muscle, int], float]:
        """The true ratio of each muscle and cycle, without ECG or mains interference."""
        found: dict[tuple[Muscle, int], float] = {}
        for number, edges in enumerate(np.rint(self.edges_s * EMG_HZ).astype(int), 1):
            held, rising = (
                np.abs(self._muscle_uv[a:b]).mean(axis=0) for a, b in (edges[1:3], edges[2:])
            )
            found |= {(m, number): float(r) for m, r in zip(Muscle, held / rising, strict=True)}
        return found

    def emg_uv(self) -> Floats:
        """Return the EMG, a column for each muscle, with ECG and mains interference."""
        heart = self.ecg_uv * ecg(self.seconds, np.arange(0.4, self.seconds[-1], 0.83))
        turns = 2 * np.pi * self.mains_hz * self.seconds
        hum = self.mains_uv * (np.sin(turns) + 0.3 * np.sin(3 * turns))
        return self._muscle_uv + np.outer(heart, [1, 0.7, 0.8, 0.5]) + hum[:, None]

    def write(self, folder: Path, name: str = "simulated") -> list[Path]:
        """Write the EMG file and the two x-IMU files, and return their paths."""
        paths = [
            folder / f"{name}{end}"
            for end in (".txt", "_CalInertialAndMag.csv", "_EulerAngles.csv")
        ]
        header = (
            "Simulated flexion-relaxation test\nType: EMG\nUnit: uV\nTracks: 5\nRate: 2000 Hz\n\n"
        )
        rows = np.column_stack([self.seconds, self.emg_uv(), 2 * self.tapped(self.seconds, 0.08)])
        names = "\t".join(["Time", *Muscle, "Switch"])
        np.savetxt(
            paths[0], rows, ["%.4f", *["%.2f"] * 5], "\t", header=header + names, comments=""
        )
        for path, (heading, values), packet in zip(paths[1:], self.sensor(), (1, 2), strict=True):
            rows = np.column_stack([2 * np.arange(len(values)) + packet, values])
            formats = ["%d", *["%.4f"] * values.shape[1]]
            np.savetxt(path, rows, formats, ",", header=f"Packet number,{heading}", comments="")
        return paths

    def tapped(self, seconds: Floats, length_s: float) -> Floats:
        since = seconds[:, None] - np.array(self.taps_s)
        return np.asarray(((since >= 0) & (since < length_s)).any(axis=1), np.float64)

    def sensor(self) -> list[tuple[str, Floats]]:
        """Return the header and rows of the inertial file, and of the Euler angle file."""
        from scipy.spatial.transform import Rotation

        rng = np.random.default_rng(self.seed + 2)
        seconds = np.arange(self.offset_s, self.seconds[-1], 1 / SENSOR_HZ)
        angle, axis = self.upright_deg + self.bend(seconds), np.eye(3)[int(self.axis == "pitch")]
        turned = Rotation.from_euler("xy", [4, 3], degrees=True) * Rotation.from_rotvec(
            np.outer(angle, axis), degrees=True
        )
        specific_force = (
            turned.inv().apply([0.0, 0.0, 1.0]) * (1 + 1.5 * self.tapped(seconds, 0.025))[:, None]
        )
        angular_rate = np.outer(np.gradient(angle) * SENSOR_HZ, axis) + rng.normal(
            0.2, 0.2, specific_force.shape
        )
        sensors = (("Gyroscope", "deg/s"), ("Accelerometer", "g"), ("Magnetometer", "G"))
        inertial = [
            angular_rate,
            specific_force + rng.normal(0, 0.005, specific_force.shape),
            turned.inv().apply([0.2, 0.0, -0.4]),
        ]
        angles = turned.as_euler("xyz", degrees=True) + rng.normal(0, 0.05, specific_force.shape)
        return [
            (
                ",".join(f"{name} {a} ({unit})" for name, unit in sensors for a in "XYZ"),
                np.hstack(inertial),
            ),
            (
                "Roll | Phi | X (degrees),Pitch | Theta | Y (degrees),Yaw | Psi | Z (degrees)",
                angles,
            ),
        ]
