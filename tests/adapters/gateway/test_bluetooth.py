import asyncio
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from bumble.gatt import CharacteristicValue

from adapters.devices.ble import gatt
from adapters.gateway import scanning
from ontology import SIB, Device
from tests.support.air import Air
from tests.support.running import until

ROME = ZoneInfo("Europe/Rome")
STRAP, CUFF, SCALE = (f"F0:00:00:00:00:0{number}" for number in (1, 2, 3))


def stamp(moment):
    return gatt.DATE_TIME.pack(*moment.timetuple()[:6])


async def test_several_devices_share_the_radio_and_a_reconnection_doubles_nothing(home):
    air = Air()
    radio = await air.radio()
    home.give("absent", kind="ble", mac_address="F0:00:00:00:00:99")
    home.give("strap", kind="ble", mac_address=STRAP)
    home.give("kit", kind="ble", mac_address=CUFF)
    strap = await air.peripheral(
        STRAP, "Strap", 0x180D, {0x2A37: ("notify", b""), 0x2A19: ("read", b"\x37")}
    )
    kit = await air.peripheral(
        CUFF, "Kit", 0x1809, dict.fromkeys((10780, 10846), ("indicate", b""))
    )
    async with home.gateway(radio=radio):
        await strap.send(0x2A37, "163c00040003")
        await kit.send(0x2A1C, "01da0300ff")
        await kit.send(0x2A5E, "0062004800")
        await kit.send(0x2A5E, "00")
        await strap.send(0x2A37, "0400")
        await home.samples(2, SIB.Worn)
        earlier = list(air.callbacks)
        await strap.drop()
        await strap.send(0x2A37, "0650")
        (stale,) = (each for each in earlier if each.args[0].uuid == gatt.uuid(0x2A37))
        stale(bytearray.fromhex("0650"))
        await strap.send(0x2A37, "0651")
        assert await home.samples(4, SIB.Worn) == [1, 0, 1, 1]
    assert await home.samples(3, SIB.HeartRate) == [60, 80, 81]
    assert await home.samples(2, SIB.RrInterval) == [1000, 750]
    spots = {SIB.BatteryLevel: 55, SIB.BodyTemperature: 37, SIB.OxygenSaturation: 98}
    for observed, value in spots.items():
        assert [each.value for each in await home.readings(1, observed)] == [value]
    assert "shorter than its flags" in (home.folder / "unread.jsonl").read_text()
    assert air.clashes == 0


async def test_stored_readings_keep_their_time_and_come_once(home):
    air, now = Air(), datetime.now(UTC)
    radio = await air.radio()
    home.give("cuff", kind="ble", mac_address=CUFF, connection={"user": 1})
    never_set = datetime(2000, 1, 9, tzinfo=UTC)
    cuff = await air.peripheral(
        CUFF, "Cuff", 0x1810, {0x2A35: ("indicate", b""), 0x2A2B: ("read", stamp(never_set))}
    )

    def packet(systolic, days_ago, user):
        taken = stamp(never_set - timedelta(days=days_ago)).hex()
        return f"0a{systolic:02x}0050005d00{taken}{user:02x}"

    async with home.gateway(radio=radio):
        await cuff.send(0x2A35, packet(120, 2, 1))
        await cuff.send(0x2A35, packet(199, 1, 2))
        await cuff.send(0x2A35, packet(188, 3, 0xFF))
        await cuff.drop()
        await cuff.send(0x2A35, packet(120, 2, 1))
        await cuff.send(0x2A35, packet(130, 0, 1))
        await home.readings(1, SIB.SystolicPressure, value=130.0)
    old, new = await home.readings(2, SIB.SystolicPressure)
    assert (old.value, old.flags) == (120, ("clock-corrected", "stored", "user-1"))
    assert (now - old.time) / timedelta(days=1) == pytest.approx(2, abs=0.01)
    assert new.time >= now
    unknown = Device(id=f"cuff-{home.subject}-unknown-user").iri
    (waiting,) = await home.readings(1, SIB.SystolicPressure, subject=None, device=unknown)
    assert waiting.value == 188


async def test_a_clock_that_was_never_set_is_set(home):
    air = Air()
    radio = await air.radio()
    home.give("scale", kind="ble", mac_address=SCALE)
    scale = await air.peripheral(
        SCALE, "Scale", 0x181D, {0x2A9D: ("indicate", b""), 0x2A08: ("read,write", bytes(7))}
    )
    async with home.gateway(radio=radio):
        await scale.send(0x2A9D, "01983a")
        assert (await home.readings(1, SIB.BodyWeight))[0].value == 68.039
    shown = gatt.date_time(scale.characteristics[0x2A08].value).replace(tzinfo=ROME)
    assert abs(shown - datetime.now(UTC)) < timedelta(minutes=2)


async def test_a_reading_that_comes_before_the_clock_is_read_is_kept_and_dated_by_it(home):
    air, never_set = Air(), datetime(2000, 1, 9, tzinfo=UTC)
    radio = await air.radio()
    home.give("cuff", kind="ble", mac_address=CUFF)
    sent = asyncio.Event()

    async def slow_clock(_connection):
        await sent.wait()
        return stamp(never_set)

    clock = ("read", CharacteristicValue(read=slow_clock))
    cuff = await air.peripheral(CUFF, "Cuff", 0x1810, {0x2A35: ("indicate", b""), 0x2A2B: clock})
    async with home.gateway(radio=radio):
        taken = stamp(never_set - timedelta(days=2)).hex()
        await asyncio.wait_for(cuff.send(0x2A35, f"02780050005d00{taken}"), 20)
        sent.set()
        (found,) = await home.readings(1, SIB.SystolicPressure)
    assert (datetime.now(UTC) - found.time) / timedelta(days=1) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"user": 2, "consent_code": 1234}, None),
        ({"user": 2, "consent_code": 1}, "refuses the consent of user 2 (the code is wrong)"),
        ({"user": 2}, "give it the settings user and consent_code"),
    ],
)
async def test_a_scale_for_several_users_is_given_consent(home, caplog, settings, said):
    air, consented, replies = Air(), asyncio.Event(), []
    radio = await air.radio()
    home.give("scale", kind="ble", mac_address=SCALE, connection=settings)

    def control(_connection, request):
        if right := request == bytes.fromhex("0202d204"):
            consented.set()
        replies.append(asyncio.create_task(scale.send(0x2A9F, "200201" if right else "200205")))

    point = ("write,indicate", CharacteristicValue(write=control))
    scale = await air.peripheral(SCALE, "Scale", 0x181D, {0x2A9D: ("indicate", b""), 0x2A9F: point})

    async def settled():
        return said in caplog.text if said else consented.is_set()

    async with home.gateway(radio=radio):
        await until(settled)
        await asyncio.gather(*replies)
        await scale.send(0x2A9D, "04b03602")
        assert (await home.readings(1, SIB.BodyWeight))[0].value == 70
    assert ("consent_code" in caplog.text) == bool(said)


async def test_a_streaming_oximeters_doubts_are_recorded_when_they_change(home):
    air = Air()
    radio = await air.radio()
    home.give("clip", kind="ble", mac_address=STRAP)
    clip = await air.peripheral(STRAP, "Clip", 0x1822, {0x2A5F: ("notify", b"")})
    async with home.gateway(radio=radio):
        for saturation, sensor in ((98, 0), (90, 1 << 5), (89, 1 << 5), (71, 1 << 14), (97, 0)):
            await clip.send(0x2A5F, f"08{saturation:02x}004800{sensor.to_bytes(3, 'little').hex()}")
        assert await home.samples(4, SIB.OxygenSaturation) == [98, 90, 89, 97]
        states = await home.readings(3, SIB.Worn)
    assert [each.flags for each in states] == [("low-perfusion",), ("sensor-fault",), ()]


async def test_a_scan_finds_the_health_devices():
    air = Air()
    radio = await air.radio()
    await air.peripheral(STRAP, "Strap", 0x180D, {})
    await air.peripheral(CUFF, "Keyboard", 0x1812, {})

    async def both():
        return len(await scanning.bluetooth(radio, 0.2, everything=True)) == 2

    await until(both)
    (found,) = await until(lambda: scanning.bluetooth(radio, 0.2))
    assert (found.address, found.name, found.measures) == (STRAP, "Strap", ["heart rate"])
