"""The host's one Bluetooth adapter, shared by all its devices."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from bleak import BleakClient, BleakScanner
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner

_SCAN_S = 10.0
_CONNECT_S = 20.0


class Radio:
    """Serialises scans and connections, because two at once make both fail.

    One scan looks for all wanted devices, so an absent one delays no other.
    """

    def __init__(
        self,
        client_backend: type[BaseBleakClient] | None = None,
        scanner_backend: type[BaseBleakScanner] | None = None,
    ) -> None:
        self._client_backend = client_backend
        self._scanner_backend = scanner_backend
        self._lock = asyncio.Lock()
        self._wanted: dict[str, BLEDevice | None] = {}
        """The addresses to connect to, each with its device once a scan has found it."""
        self._wake_up = asyncio.Event()

    async def discover(self, seconds: float) -> list[tuple[BLEDevice, AdvertisementData]]:
        async with self._lock, BleakScanner(backend=self._scanner_backend) as scanner:
            await asyncio.sleep(seconds)
        return list(scanner.discovered_devices_and_advertisement_data.values())

    async def connect(self, address: str, lost: Callable[[], None]) -> BleakClient:
        """Wait until the device advertises, and return a new client with no stale callbacks."""
        self._wanted[address] = None
        self._wake_up.set()  # a running scan may have ignored this address
        try:
            while True:
                async with self._lock:
                    if device := self._wanted[address]:
                        return await self._open(device, lost)
                    if not any(self._wanted.values()):
                        await self._scan()
                await asyncio.sleep(0)
        finally:
            del self._wanted[address]

    async def _open(self, device: BLEDevice, lost: Callable[[], None]) -> BleakClient:
        client = BleakClient(
            device, lambda _: lost(), timeout=_CONNECT_S, backend=self._client_backend
        )
        try:
            async with asyncio.timeout(2 * _CONNECT_S):
                await client.connect()
        except BaseException:
            await disconnect_quietly(client)
            raise
        return client

    async def _scan(self) -> None:
        def seen(device: BLEDevice, _: AdvertisementData) -> None:
            if device.address.upper() in self._wanted:
                self._wanted[device.address.upper()] = device
                self._wake_up.set()

        self._wake_up.clear()
        try:
            async with BleakScanner(seen, backend=self._scanner_backend):
                with suppress(TimeoutError):
                    async with asyncio.timeout(_SCAN_S):
                        await self._wake_up.wait()
        except OSError as error:
            raise OSError(f"Bluetooth cannot be used ({error}): is its service running?") from error


async def disconnect_quietly(client: BleakClient) -> None:
    with suppress(Exception):  # the link may be gone already
        async with asyncio.timeout(5):
            await client.disconnect()
