"""Bluetooth LE with no radio: bumble's GATT servers on a LocalLink, and bleak back ends for it."""

import asyncio
from contextlib import suppress

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError
from bumble.controller import Controller
from bumble.core import UUID, AdvertisingData
from bumble.device import Device, Peer
from bumble.gatt import Characteristic, Service
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink

from adapters.devices.ble.gatt import uuid
from adapters.devices.ble.radio import Radio
from tests.support.running import until

_ABILITIES = ("read", "write", "notify", "indicate")


class Air:
    """As on BlueZ, a connection fails while another is being made, or during a scan."""

    def __init__(self):
        self._link = LocalLink()
        self.busy = False
        self.clashes = 0
        self.callbacks = []
        """Every one that was ever given for notifications."""

    async def radio(self):
        self.central = self._device("F0:00:00:00:00:00")
        await self.central.power_on()
        return Radio(*(type(kind.__name__, (kind,), {"air": self}) for kind in (_Client, _Scanner)))

    async def peripheral(self, address, name, service, characteristics):
        """`characteristics` gives each short UUID's abilities and value."""
        peripheral = Peripheral(self._device(address), name, service, characteristics)
        await peripheral.device.power_on()
        await peripheral.advertise()
        return peripheral

    def occupy(self):
        if self.busy:
            self.clashes += 1
            raise BleakError("Operation already in progress")
        self.busy = True

    def _device(self, address):
        controller = Controller(address, link=self._link)
        return Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))


class Peripheral:
    def __init__(self, device, name, service, characteristics):
        self.device = device
        self.characteristics = {
            short: Characteristic(
                UUID.from_16_bits(short),
                Characteristic.Properties.from_string(abilities.upper()),
                Characteristic.READABLE | Characteristic.WRITEABLE,
                value,
            )
            for short, (abilities, value) in characteristics.items()
        }
        device.add_service(Service(UUID.from_16_bits(service), [*self.characteristics.values()]))
        self._advertisement = AdvertisingData(
            [
                (AdvertisingData.COMPLETE_LOCAL_NAME, name.encode()),
                (0x03, service.to_bytes(2, "little")),
            ]
        )

    async def advertise(self):
        await self.device.start_advertising(
            advertising_data=bytes(self._advertisement),
            advertising_interval_min=50,
            advertising_interval_max=50,
        )

    async def send(self, short, packet):
        """Once the gateway has subscribed."""
        characteristic = self.characteristics[short]

        async def subscribed():
            subscribers = self.device.gatt_server.subscribers.values()
            return any(any(each.get(characteristic.handle, b"")) for each in subscribers)

        await until(subscribed)
        indicates = characteristic.properties & Characteristic.Properties.INDICATE
        tell = self.device.indicate_subscribers if indicates else self.device.notify_subscribers
        await tell(characteristic, bytes.fromhex(packet))

    async def drop(self):
        for connection in list(self.device.connections.values()):
            await connection.disconnect()
        await self.advertise()


def _long(short):
    return uuid(int.from_bytes(short.to_bytes(), "little"))


class _Scanner(BaseBleakScanner):
    def __init__(self, callback, service_uuids, *_, **__):
        super().__init__(callback, service_uuids)

    async def start(self):
        self.air.occupy()
        self.air.central.on("advertisement", self._heard)
        await self.air.central.start_scanning(active=False)

    async def stop(self):
        self.air.central.remove_listener("advertisement", self._heard)
        self.air.busy = False
        await self.air.central.stop_scanning()

    def _heard(self, said):
        address = said.address.to_string(False)
        name = said.data.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        services = [_long(each) for each in said.data.get(0x03) or ()]
        data = AdvertisementData(name, {}, {}, services, None, said.rssi, ())
        self.call_detection_callbacks(
            self.create_or_update_device(address, address, name, None, data), data
        )


class _Client(BaseBleakClient):
    mtu_size = 23
    _connection = None
    pair = unpair = read_gatt_descriptor = write_gatt_descriptor = stop_notify = None

    @property
    def is_connected(self):
        return self._connection is not None

    async def connect(self, pair, **_):
        self.air.occupy()
        try:
            self._connection = await self.air.central.connect(Address(self.address))
            self._connection.on("disconnection", self._lost)
            peer, self.services = Peer(self._connection), BleakGATTServiceCollection()
            for found in await peer.discover_services():
                service = BleakGATTService(found, found.handle, _long(found.uuid))
                self.services.add_service(service)
                for each in await found.discover_characteristics():
                    able = [a for a in _ABILITIES if a.upper() in str(each.properties).split("|")]
                    self.services.add_characteristic(
                        BleakGATTCharacteristic(
                            each, each.handle, _long(each.uuid), able, lambda: 20, service
                        )
                    )
        finally:
            self.air.busy = False

    async def disconnect(self):
        if self._connection:
            with suppress(asyncio.CancelledError):
                await self._connection.disconnect()

    async def read_gatt_char(self, characteristic, **_):
        return bytearray(await characteristic.obj.read_value())

    async def write_gatt_char(self, characteristic, data, response):
        await characteristic.obj.write_value(bytes(data), response)

    async def start_notify(self, characteristic, callback, **_):
        self.air.callbacks.append(callback)
        await characteristic.obj.subscribe(lambda data: callback(bytearray(data)))

    def _lost(self, _reason):
        self._connection = None
        self._disconnected_callback()
