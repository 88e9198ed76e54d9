"""Finds the devices within reach of this machine."""

from dataclasses import dataclass

from serial.tools.list_ports import comports

from adapters.devices.ble.gatt import SERVICES
from adapters.devices.ble.radio import Radio


@dataclass(frozen=True)
class Found:
    transport: str
    address: str
    name: str | None
    measures: list[str]
    signal_dbm: int | None = None


async def bluetooth(radio: Radio, seconds: float, *, everything: bool = False) -> list[Found]:
    """The nearest first. Without `everything`, only those that advertise a health service."""
    found = [
        Found(
            "ble",
            device.address,
            said.local_name or device.name,
            [SERVICES[uuid] for uuid in said.service_uuids if uuid in SERVICES],
            said.rssi,
        )
        for device, said in await radio.discover(seconds)
    ]
    found.sort(key=lambda each: -(each.signal_dbm or 0))
    return [each for each in found if everything or each.measures]


def serial_ports() -> list[Found]:
    """Listed and not opened, since a port may be another program's."""
    return [
        Found("serial", port.device, None if port.description == "n/a" else port.description, [])
        for port in sorted(comports())
    ]
