"""Detectors that run on the gateway itself, with no disk and no broker in their path."""

import logging
import os
import shlex
import shutil
import subprocess
from collections.abc import Callable
from datetime import datetime
from importlib.metadata import entry_points
from typing import Protocol, Self

from ontology import Device
from sib import BadInput, Signal

logger = logging.getLogger(__name__)


class Detector(Protocol):
    """Detects events in signals. Register it under the entry point group `sibilla.detectors`."""

    def feed(self, signals: list[Signal]) -> list[datetime]:
        """Process a fresh batch of one device's signals; return the times of new detections."""


class Detectors:
    """One detector for each device, and a command to run on each detection."""

    def __init__(self, make: Callable[[], Detector], command: list[str]) -> None:
        self._make = make
        self._command = command
        self._spare: Detector | None = make()  # so the first batch needs no import
        self._detectors: dict[str, Detector] = {}
        self._running: list[subprocess.Popen[bytes]] = []
        self._last_problems: dict[str, str] = {}

    @classmethod
    def named(cls, name: str, command: str | None) -> Self:
        declared = entry_points(group="sibilla.detectors")
        if name not in declared.names:
            installed = ", ".join(sorted(declared.names)) or "none"
            raise BadInput(f"there is no detector {name!r}; installed: {installed}")
        try:
            words = shlex.split(command or "")
        except ValueError as error:
            raise BadInput(f"--on-detection cannot be split into words: {error}") from None
        if words and not shutil.which(words[0]):
            raise BadInput(f"--on-detection names {words[0]!r}, which is not an executable program")
        return cls(declared[name].load(), words)

    def feed(self, device: Device, signals: list[Signal], *, fresh: bool) -> None:
        """Run the device's detector. Errors are only logged, so that recording continues."""
        if not fresh:
            self._report(device, "its samples are late, or its clock is slow")
            return
        try:
            if device.id not in self._detectors:
                self._detectors[device.id], self._spare = self._spare or self._make(), None
            for time in self._detectors[device.id].feed(signals):
                self._act(device, time)
        except Exception as error:
            self._detectors.pop(device.id, None)
            self._report(device, repr(error))
        else:
            self._last_problems.pop(device.id, None)
        self._reap()

    def _act(self, device: Device, time: datetime) -> None:
        if self._command:
            variables = {"SIB_DEVICE": device.id, "SIB_DETECTED_AT": time.isoformat()}
            # Do not pass the gateway's credentials to the command.
            rest = {k: v for k, v in os.environ.items() if k not in ("SIB_TOKEN", "SIB_MQTT")}
            self._running.append(
                subprocess.Popen(self._command, stdin=subprocess.DEVNULL, env=rest | variables)
            )
        logger.warning("a detection on %s at %s", device.id, time.isoformat())

    def _reap(self) -> None:
        for process in [each for each in self._running if each.poll() is not None]:
            self._running.remove(process)
            if process.returncode:
                logger.error("%s ended with status %d", self._command[0], process.returncode)

    def _report(self, device: Device, problem: str) -> None:
        if self._last_problems.get(device.id) != problem:
            logger.error("the detector cannot run on %s: %s", device.id, problem)
        self._last_problems[device.id] = problem
