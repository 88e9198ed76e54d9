"""The gateway's cache of device assignments, saved to disk for when the broker is down."""

import json
import os
import re
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Self

from ontology import Assignment, Device, Iri, time_zone
from ontology.devices import holder, names
from ontology.documents import packs_in_use
from sib import BadInput, Client

_FORMAT = 1


@dataclass(frozen=True)
class Registry:
    """The subjects' time zones, their device assignments, and the devices."""

    zones: dict[str, str | None] = field(default_factory=dict)
    """The time zone of each subject."""
    assignments: list[Assignment] = field(default_factory=list)
    devices: list[Device] = field(default_factory=list)
    packs: list[str] = field(default_factory=list)
    """The Turtle of the space's packs, whose properties a mapping may name."""

    @classmethod
    async def fetch(cls, sib: Client) -> Self:
        subjects, assignments, devices = await sib.registry()
        zones = {each.id: each.time_zone for each in subjects}
        return cls(zones, assignments, devices, list(packs_in_use()))

    def only(self, subjects: Collection[str]) -> "Registry":
        """Return the part that concerns these subjects, or everything if none are given."""
        if not subjects:
            return self
        assignments = [each for each in self.assignments if each.subject in subjects]
        assigned = {each.device for each in assignments}
        return Registry(
            {subject: zone for subject, zone in self.zones.items() if subject in subjects},
            assignments,
            [device for device in self.devices if device.iri in assigned],
            self.packs,
        )

    def assignments_of(self, device: Device) -> list[Assignment]:
        return [each for each in self.assignments if each.device == device.iri]

    def present(self) -> list[Device]:
        """Return the devices that are currently assigned."""
        now = datetime.now(UTC)
        return [device for device in self.devices if holder(self.assignments_of(device), now)]

    def zone(self, device: Device) -> tzinfo:
        """Return the time zone of the device's holder, or the home's if it is unassigned."""
        subject = holder(self.assignments_of(device), datetime.now(UTC))
        zones = [self.zones.get(subject)] if subject else self.zones.values()
        return time_zone(next(filter(None, zones), "UTC"))

    def identify(self, *candidates: str) -> Device:
        """Return the device with one of these names, or a placeholder with the first name."""
        normalised = [_normalise_name(name) for name in candidates if name]
        for device in self.devices:
            if {*candidates, *normalised} & set(names(device)):
                return device
        return Device(id=normalised[0])

    def save(self, path: Path) -> None:
        draft = path.with_suffix(".new")
        with draft.open("w", encoding="utf-8") as file:
            json.dump({"format": _FORMAT, **asdict(self)}, file, default=datetime.isoformat)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)

    @classmethod
    def load(cls, path: Path) -> Self | None:
        """Load the cache. Return None if it is missing or damaged: it can be fetched again."""
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            if saved["format"] > _FORMAT:
                raise BadInput(f"{path} was written by a newer Sibilla: upgrade this one")
            assignments = [
                Assignment(
                    iri=Iri(each["iri"]),
                    subject=each["subject"],
                    device=Iri(each["device"]),
                    start=datetime.fromisoformat(each["start"]),
                    end=each["end"] and datetime.fromisoformat(each["end"]),
                )
                for each in saved["assignments"]
            ]
            devices = [Device(**each | {"iri": Iri(each["iri"])}) for each in saved["devices"]]
            return cls(saved["zones"], assignments, devices, saved.get("packs", []))
        except (OSError, ValueError, KeyError, TypeError):
            return None


def _normalise_name(name: str) -> str:
    """Normalise a MAC address to the inventory's format. Other names are unchanged."""
    is_mac = re.fullmatch(r"[0-9A-F]{2}([-:]?[0-9A-F]{2}){5}", name, re.I) and not name.isdecimal()
    return (Device(id=name, mac_address=name).mac_address or name) if is_mac else name
