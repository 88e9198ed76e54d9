"""The live link to one Bluetooth LE device, whichever health services it has."""

import asyncio
import logging
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from bleak import BleakClient
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.exc import BleakError

from adapters.devices.ble import gatt
from adapters.devices.ble.radio import Radio, disconnect_quietly
from adapters.devices.readings import STORED, Reading, ReadingSink, Sampler, resolve_time
from adapters.devices.reconnecting import reconnect_forever
from ontology import SIB, Device

logger = logging.getLogger(__name__)
_DUPLICATE_WINDOW = timedelta(seconds=3)
_BATTERY_EVERY = timedelta(minutes=30)
_SETUP_S = 30.0


class Link:
    """Receives one device's readings. With `user`, other users' readings are ignored."""

    def __init__(
        self,
        device: Device,
        sink: ReadingSink,
        radio: Radio,
        *,
        user: int | None = None,
        consent_code: int | None = None,
        silence_s: float = 30.0,
    ) -> None:
        self._device = device
        self._sink = sink
        self._radio = radio
        self._user = user
        self._consent_code = consent_code
        self._silence_s = silence_s
        self._sampler = Sampler()
        self._client: BleakClient | None = None
        self._clock_ahead: timedelta | None = None
        """The device's clock minus UTC, if its clock can be read."""
        self._undated: list[tuple[Device, Reading, datetime]] | None = None
        """Readings buffered, with their arrival times, until the device's clock is read."""
        self._streamed: datetime | None = None
        self._stream_flags: dict[str, tuple[str, ...]] = {}
        self._last_spot: dict[str, tuple[bytes, datetime]] = {}

    async def run(self) -> None:
        await reconnect_forever(self._device.id, self._session, pause_s=1)

    async def _session(self) -> None:
        lost = asyncio.Event()
        client = await self._radio.connect(self._device.mac_address or "", lost.set)
        self._client, self._streamed = client, None
        try:
            async with asyncio.timeout(_SETUP_S):
                await self._set_up(client)
            logger.info("%s is connected", self._device.id)
            while client.is_connected and not lost.is_set():
                async with asyncio.timeout(_SETUP_S):
                    await self._read_battery(client)
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._silence_s / 3):
                        await lost.wait()
                silence = datetime.now(UTC) - (self._streamed or datetime.now(UTC))
                if silence.total_seconds() > self._silence_s:
                    raise TimeoutError(f"it sent no data for {self._silence_s:g} s")
        finally:
            await disconnect_quietly(client)
            self._client = None

    async def _set_up(self, client: BleakClient) -> None:
        """Subscribe, read the clock and give consent.

        Subscribing comes first, because a bonded device sends its readings as soon as it connects.
        """
        self._clock_ahead = None
        undated = self._undated = []
        try:
            await self._subscribe(client)
            await self._read_clock(client)
        finally:
            self._undated = None
            for heard in undated:
                self._record(*heard)
        await self._give_consent(client)

    async def _give_consent(self, client: BleakClient) -> None:
        """Unlock the user's readings on a multi-user device."""
        if not (point := _find_characteristic(client, gatt.USER_CONTROL_POINT, "write")):
            return
        name, user = self._device.id, self._user
        if user is None or self._consent_code is None:
            logger.warning(
                "%s may send nothing without consent: give it the settings user and consent_code",
                name,
            )
            return

        def report(reason: object) -> None:
            if reason:
                template = "%s refuses the consent of user %d (%s): check its user and consent_code"
                logger.error(template, name, user, reason)

        try:
            await client.start_notify(point, lambda _, r: report(gatt.consent_refusal(bytes(r))))
            request = gatt.consent(user, self._consent_code)
            await client.write_gatt_char(point, request, response=True)
        except BleakError as error:
            report(error)

    async def _subscribe(self, client: BleakClient) -> None:
        def heard(characteristic: BleakGATTCharacteristic, data: bytearray) -> None:
            if self._client is client:  # a back end may still call an earlier connection's callback
                self._on_message(characteristic.uuid, bytes(data))

        found = [c for c in client.services.characteristics.values() if c.uuid in gatt.MEASURES]
        if not found:
            raise BleakError("it has none of the standard health services")
        for characteristic in found:
            await client.start_notify(characteristic, heard)
        if battery := _find_characteristic(client, gatt.BATTERY, "notify"):
            with suppress(BleakError):
                await client.start_notify(battery, heard)

    async def _read_battery(self, client: BleakClient) -> None:
        last = self._last_spot.get(gatt.BATTERY)
        due = last is None or datetime.now(UTC) - last[1] > _BATTERY_EVERY
        if due and (battery := _find_characteristic(client, gatt.BATTERY, "read")):
            with suppress(BleakError):
                self._on_message(gatt.BATTERY, bytes(await client.read_gatt_char(battery)))

    async def _read_clock(self, client: BleakClient) -> None:
        """Measure the clock's offset, or set the clock if it was never set.

        A wrong clock is not corrected, because its offset is needed to date the stored readings.
        """
        for uuid in (gatt.CURRENT_TIME, gatt.CLOCK):
            if clock := _find_characteristic(client, uuid, "read"):
                with suppress(BleakError):
                    if shown := gatt.date_time(bytes(await client.read_gatt_char(clock))):
                        self._clock_ahead = shown.replace(tzinfo=UTC) - datetime.now(UTC)
                    elif "write" in clock.properties:
                        now = datetime.now(self._sink.zone(self._device))
                        setting = gatt.DATE_TIME.pack(*now.timetuple()[:6])
                        if uuid == gatt.CURRENT_TIME:
                            setting += bytes([now.isoweekday(), 0, 0])
                        await client.write_gatt_char(clock, setting, response=True)
                    return

    def _on_message(self, uuid: str, data: bytes) -> None:
        now, kind = datetime.now(UTC), gatt.CHARACTERISTICS[uuid]
        try:
            reading = kind.parse(data)
        except ValueError as error:
            self._sink.dead_letter(f"{self._device.id} {uuid}", data, str(error))
            return
        if kind.streams:
            self._streamed = now
            self._sink.stream(self._device, self._sampler.signals(reading, now))
            self._note_flags(uuid, reading, now)
            return
        before, then = self._last_spot.get(uuid, (None, now))
        self._last_spot[uuid] = (data, now)
        if (before != data or now - then > _DUPLICATE_WINDOW) and (
            device := self._attributed_device(reading)
        ):
            self._record(device, reading, now)

    def _note_flags(self, uuid: str, reading: Reading, now: datetime) -> None:
        """Record each change of a stream's flags as an observation: samples have no flags."""
        flags = tuple(flag for flag in reading.flags if flag != STORED)
        if flags != self._stream_flags.get(uuid, ()):
            self._stream_flags[uuid] = flags
            worn = {SIB.Worn: reading.values.get(SIB.Worn, 1.0)}
            self._sink.spot(self._device, Reading(worn, flags=flags), now)

    def _record(self, device: Device, reading: Reading, arrival: datetime) -> None:
        if self._undated is not None and reading.stamp is not None:
            self._undated.append((device, reading, arrival))
            return
        ahead = self._clock_ahead
        clock = None if ahead is None else (arrival + ahead).replace(tzinfo=None)
        zone = self._sink.zone(self._device)
        self._sink.spot(device, *resolve_time(reading, arrival, zone, clock))

    def _attributed_device(self, reading: Reading) -> Device | None:
        """Return the device to attribute a reading to, or None for another user's reading.

        An unknown user may be a guest or the patient, so that reading goes to a placeholder device,
        for a person to assign.
        """
        users = {flag for flag in reading.flags if flag.startswith("user-")}
        if self._user is None or users <= {f"user-{self._user}"}:
            return self._device
        return Device(id=f"{self._device.id}-unknown-user") if gatt.UNKNOWN_USER in users else None


def _find_characteristic(
    client: BleakClient, uuid: str, ability: str
) -> BleakGATTCharacteristic | None:
    offered = client.services.characteristics.values()
    return next(
        (each for each in offered if each.uuid == uuid and ability in each.properties), None
    )
