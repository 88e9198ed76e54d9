from contextlib import suppress
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.devices.ble import gatt
from ontology import SIB

HR, SYS, DIA = SIB.HeartRate, SIB.SystolicPressure, SIB.DiastolicPressure
SPO2, KG, HEAT = SIB.OxygenSaturation, SIB.BodyWeight, SIB.BodyTemperature


@pytest.mark.parametrize(
    ("parse", "packet", "values", "flags"),
    [
        (gatt.heart_rate, "103eb103", {HR: 62}, ()),  # a real strap's
        (gatt.heart_rate, "072c01", {HR: 300, SIB.Worn: 1}, ()),
        (gatt.heart_rate, "0000", {}, ()),
        (gatt.heart_rate, "0448", {SIB.Worn: 0}, ()),
        (gatt.blood_pressure, "06780050005d00e80701020304054800", {SYS: 120, DIA: 80, HR: 72}, ()),
        (gatt.blood_pressure, "01a0f06bf07cf0", {SYS: 120, DIA: 80.3}, ()),  # 16.0 and 10.7 kPa
        (gatt.blood_pressure, "00ff07ff07ff07", {}, ()),
        (gatt.blood_pressure, "1878005000ff07020100", {SYS: 120, DIA: 80}, ("user-2", "movement")),
        (gatt.weight, "00b036", {KG: 70}, ()),
        (gatt.weight, "01983a", {KG: 68.039}, ()),  # 150 lb
        (gatt.weight, "00ffff", {}, ()),
        (gatt.weight, "02b03600000000000000", {KG: 70}, ("clock-unset",)),
        (gatt.temperature, "006c0100ff", {HEAT: 36.4}, ()),
        (gatt.temperature, "05da0300ff03", {HEAT: 37}, ("ear",)),  # 98.6 °F
        (gatt.temperature, "00ffff7f00", {}, ()),
        (gatt.oximeter_spot, "0062004800", {SPO2: 98, HR: 72}, ()),
        (gatt.oximeter_spot, "02620048000002", {SPO2: 98, HR: 72}, ("stored",)),
        (gatt.oximeter_spot, "02620048000004", {}, ()),  # a demonstration
        (gatt.oximeter_continuous, "0062004800", {SPO2: 98, HR: 72}, ()),
        (gatt.oximeter_continuous, "096200480061004700000800", {SIB.Worn: 0}, ()),
        (gatt.battery, "37", {SIB.BatteryLevel: 55}, ()),
        (gatt.battery, "ff", {}, ()),
    ],
)  # fmt: skip
def test_values_come_in_the_ontologys_units(parse, packet, values, flags):
    reading = parse(bytes.fromhex(packet))
    assert (reading.values, reading.flags) == (values, flags)


def oximetry(parse, status=0, sensor=0):
    """An SpO2 of 71 and a pulse of 72, with both status fields."""
    flags = b"\x06" if parse is gatt.oximeter_spot else b"\x0c"
    words = status.to_bytes(2, "little") + sensor.to_bytes(3, "little")
    return parse(flags + bytes.fromhex("47004800") + words)


@pytest.mark.parametrize("parse", [gatt.oximeter_spot, gatt.oximeter_continuous])
def test_each_status_bit_of_an_oximeter_voids_or_flags_or_is_harmless(parse):
    def bits(word, test):
        return [bit for bit in range(16) if test(oximetry(parse, **{word: 1 << bit}))]

    def void(reading):
        return SPO2 not in reading.values and HR not in reading.values

    def flagged(reading):
        return reading.flags and not void(reading)

    spot = parse is gatt.oximeter_spot
    assert bits("sensor", void) == [1, 7, 11, 13, 14, 15]
    assert bits("sensor", flagged) == [2, 3, 4, 5, 6, 8, 10, 12]
    assert bits("status", void) == ([10, 11, 12, 13, 15] if spot else [9, 10, 11, 12, 13, 14, 15])
    assert bits("status", flagged) == ([5, 6, 9, 14] if spot else [6])


def test_every_interval_of_a_packet_is_kept():
    assert gatt.heart_rate(bytes.fromhex("103eb103")).intervals_ms == pytest.approx([922.85], 1e-5)
    assert gatt.heart_rate(bytes.fromhex("183c0500000400030002")).intervals_ms == (1000, 750, 500)


def test_the_stamp_is_read():
    reading = gatt.blood_pressure(bytes.fromhex("06780050005d00e80701020304054800"))
    assert reading.stamp == datetime.fromisoformat("2024-01-02 03:04:05")


@given(st.integers(1, 2045), st.integers(-7, 7))
def test_an_sfloat_is_its_mantissa_times_a_power_of_ten(mantissa, exponent):
    word = ((exponent & 15) << 12 | mantissa).to_bytes(2, "little")
    pulse, sent = gatt.oximeter_spot(b"\0\x62\0" + word).values.get(HR), mantissa * 10.0**exponent
    assert pulse == (pytest.approx(sent) if sent <= 1000 else None)


@given(st.sampled_from(sorted(gatt.CHARACTERISTICS)), st.binary(max_size=24))
def test_any_bytes_give_finite_values_or_are_refused(uuid, data):
    with suppress(ValueError):
        values = gatt.CHARACTERISTICS[uuid].parse(data).values
        assert all(abs(value) < float("inf") for value in values.values())
        assert values.get(HR) != 0
