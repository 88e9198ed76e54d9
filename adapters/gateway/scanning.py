"""Finds the devices within reach of this machine."""

from dataclasses import dataclass

from serial.tools.list_ports import comports

from adapters.devices.ble.gatt import SERVICES
from adapters.devices.ble.radio import Radio


@dataclass(frozen=True)
class DiscoveredDevice:
    transport: str
    address: str
    name: str | None
    measures: list[str]
    signal_dbm: int | None = None


async def bluetooth(
    radio: Radio, seconds: float, *, everything: bool = False
) -> list[DiscoveredDevice]:
    """Scan for health devices, or for `everything`, and list the strongest signal first."""
    found = [
        DiscoveredDevice(
            "ble",
            device.address,
            advertisement.local_name or device.name,
            [SERVICES[uuid] for uuid in advertisement.service_uuids if uuid in SERVICES],
            advertisement.rssi,
        )
        for device, advertisement in await radio.discover(seconds)
    ]
    found.sort(key=lambda each: -(each.signal_dbm or 0))
    return [each for each in found if everything or each.measures]


def serial_ports() -> list[DiscoveredDevice]:
    """List serial ports without opening them, since another program may be using one."""
    return [
        DiscoveredDevice(
            "serial", port.device, None if port.description == "n/a" else port.description, []
        )
        for port in sorted(comports())
    ]
