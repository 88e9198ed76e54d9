import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from adapters.devices.aandd import link
from adapters.devices.aandd.protocol import ACCEPTED, REFUSED
from adapters.devices.nonin.protocol import READ_CLOCK, select_format
from adapters.devices.zephyr.frames import Frame
from adapters.devices.zephyr.link import switch
from adapters.devices.zephyr.packets import HEADER
from adapters.gateway.detectors import Detectors
from adapters.simulators.packets import aandd_packet, cuff_packet, oximeter_packet, scale_packet
from adapters.simulators.zephyr import summary_frame
from ontology import SIB, Assignment, Device
from sib import Spool, Unavailable
from tests.support.running import until
from tests.support.terminal import Terminal

ROME = ZoneInfo("Europe/Rome")


async def test_a_cuff_and_a_scale_share_a_port_and_strangers_wait(home, tmp_path):
    port, now = tmp_path / "port", datetime.now(ROME)
    ours, stranger = home.subject[:6] + "c", home.subject[:6] + "x"
    cuff = home.give("cuff", kind="aandd", serial_number=ours, connection={"port": str(port)})
    async with home.gateway():
        caller = Terminal(port)
        await caller.calls()
        for packet in (
            cuff_packet(ours, now - timedelta(days=40), now, 150, 90, 70),
            cuff_packet(ours, now, now, 120, 80, 60),
            cuff_packet(ours, now, now + timedelta(hours=5), 120, 80, 60),  # sent again
            scale_packet(stranger, now, now, 70),
        ):
            caller.send(packet)
            await caller.hears(ACCEPTED)
        caller.send(aandd_packet(321, ours, now, now, b"US,+070.00kg\r\n"))
        await caller.hears(REFUSED)
        await home.readings(1, SIB.BodyWeight, subject=None, device=Device(id=stranger).iri)
        caller.close()
    assert [each.value for each in await home.readings(1, SIB.SystolicPressure)] == [120]
    (before,) = await home.readings(1, SIB.SystolicPressure, subject=None, device=cuff.iri)
    assert (before.value, before.flags) == (150, ("stored",))


async def test_a_reading_is_accepted_only_once_it_is_on_disk(home, tmp_path, monkeypatch):
    async def full(*_, **__):
        raise Unavailable("the disk is full")

    port, now = tmp_path / "port", datetime.now(ROME)
    home.give("scale", kind="aandd", serial_number=home.subject, connection={"port": str(port)})
    caller, packet = Terminal(port), scale_packet(home.subject, now, now, 70)
    async with home.gateway():
        await caller.calls()
        with monkeypatch.context() as patch:
            patch.setattr(Spool, "publish", full)
            patch.setattr(link, "_DISK_WAIT_S", 0.1)
            caller.send(packet)
            await caller.hears(REFUSED)
        caller.send(packet)
        await caller.hears(ACCEPTED)
    assert len(await home.readings(1, SIB.BodyWeight)) == 1
    caller.close()


async def test_an_oximeters_stored_readings_are_dated_by_its_clock(home, tmp_path):
    port, now = tmp_path / "port", datetime.now(UTC)
    home.give("oximeter", kind="nonin", connection={"port": str(port)})
    oximeter, unset = Terminal(port), datetime(2007, 1, 3, tzinfo=UTC)
    async with home.gateway():
        await oximeter.hears(select_format(13) + READ_CLOCK)
        stored = oximeter_packet(unset - timedelta(days=1), 60, 91, stored=True)
        clock = bytes([2, 0xF2, 6, 7, 1, 3, 0, 0, 0, 3])
        oximeter.send(b"\x06" + stored + clock + oximeter_packet(unset, 70, 98))
        await oximeter.hears(bytes([2, 0x72, 6]))
        old, new = await home.readings(2, SIB.OxygenSaturation)
    oximeter.close()
    assert (old.value, new.value, new.flags) == (91, 98, ())
    assert (now - old.time) / timedelta(days=1) == pytest.approx(1, abs=0.01)


async def test_a_streaming_oximeter_tells_of_its_battery_once_it_is_low(home, tmp_path):
    home.give("oximeter", kind="nonin", connection={"port": str(tmp_path / "port"), "format": 8})
    oximeter = Terminal(tmp_path / "port")
    async with home.gateway():
        await oximeter.hears(select_format(8))
        for count, status in enumerate((0x20, 0x21, 0x20, 0x21), 1):
            oximeter.send(bytes([0x80, 57, 98, status]))
            await home.samples(count, SIB.HeartRate)
    oximeter.close()
    assert [each.flags for each in await home.readings(2, SIB.Worn)] == [(), ("low-battery",)]


async def test_a_detector_is_given_a_straps_acceleration(home, tmp_path):
    fed = []

    class Listener:
        def feed(self, signals):
            fed.extend(signals)
            return []

    strap = Terminal(tmp_path / "strap")
    home.give("strap", kind="zephyr", connection={"port": str(tmp_path / "strap")})
    async with home.gateway(detectors=Detectors(Listener, [])):
        await strap.hears(switch("acceleration", True).encode())
        strap.send(
            Frame(0x25, HEADER.pack(0, 2000, 1, 1, 0) + bytes.fromhex("0002082080") * 15).encode()
        )
        await home.samples(20, SIB.Acceleration)
    strap.close()
    assert [(each.observed_property, each.values.shape) for each in fed] == [
        (SIB.Acceleration, (20, 3))
    ]


async def test_the_gateway_follows_the_registry(home, tmp_path):
    async def let_go():
        return switch("summary", False).encode() in strap.heard()

    strap, oximeter = Terminal(tmp_path / "strap"), Terminal(tmp_path / "oximeter")
    worn = home.give("strap", kind="zephyr", connection={"port": str(tmp_path / "strap")})
    home.give("misspelt", kind="nonin", connection={"prot": "x"})
    async with home.gateway():
        await strap.hears(switch("summary", True).encode())
        strap.send(summary_frame(int(time.time()), 70, 12, 0))
        assert await home.samples(1, SIB.BreathingRate) == [12]
        streaming = {"port": str(tmp_path / "oximeter"), "format": 8}
        home.give("oximeter", kind="nonin", connection=streaming)
        for saturation in ("62", "61"):
            await oximeter.hears(select_format(8))
            oximeter.send(bytes.fromhex(f"8039{saturation}20 80396208"))
            await home.samples(99 - int(saturation, 16), SIB.OxygenSaturation)
            oximeter.close()
            oximeter = Terminal(tmp_path / "oximeter")
        home.sib.withdraw(home.sib.records(Assignment, device=worn.iri)[0].iri)
        await until(let_go)
    assert await home.samples(2, SIB.OxygenSaturation) == [98, 97]
    strap.close()
    oximeter.close()
