from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.devices.aandd import protocol as aandd
from adapters.devices.nonin import protocol as nonin
from adapters.simulators.packets import aandd_packet, cuff_packet, oximeter_packet
from ontology import SIB

THEN = datetime.fromisoformat("2024-01-02 03:04:05")
HR, SPO2, WORN = SIB.HeartRate, SIB.OxygenSaturation, SIB.Worn
SYS, DIA = SIB.SystolicPressure, SIB.DiastolicPressure
REAL_HEADER = bytes.fromhex(
    "02005b000000970100dc070915003628dc070916080c16ed4a801f090055432d343131"
    "3531323034303030313700005042542d430000000000f00023"
)


def frames(number, pulse, saturation, status=0x82):
    values = [pulse >> 7, pulse & 127, saturation, *[0] * 22]
    statuses = [status | 1, *[status] * 24]
    heads = [[1, s, 50] if number == 2 else [s, 1, 50] for s in statuses]
    return b"".join(
        bytes([*head, value, (sum(head) + value) % 256])
        for head, value in zip(heads, values, strict=True)
    )


@pytest.mark.parametrize(
    ("number", "data", "values"),
    [
        (8, bytes.fromhex("80396220"), {HR: 57, SPO2: 98, WORN: 1}),
        (8, bytes.fromhex("80396208"), {WORN: 0}),
        (8, bytes.fromhex("896b6200"), {HR: 235, SPO2: 98, WORN: 1}),
        (8, bytes.fromhex("8b7f6200"), {SPO2: 98, WORN: 1}),
        (2, frames(2, 130, 96), {HR: 130, SPO2: 96, WORN: 1}),
        (7, frames(7, 511, 127), {WORN: 1}),
        (7, frames(7, 70, 97, 0x88), {WORN: 0}),
        (13, bytes.fromhex("0002000d000e2024010203040500020000480062ff03"), {HR: 72, SPO2: 98}),
    ],
)
def test_each_format_of_the_oximeter(number, data, values):
    (reading,) = nonin.Parser(number).feed(b"\x06" + data)
    assert reading.values == values


def test_the_eighth_frame_tells_of_the_battery():
    values = (0, 72, 98, 0, 0, 0, 0, 0x21, 98)
    frames = [bytes([1, 0x80 | (at == 0), 0, value]) for at, value in enumerate(values)]
    parser = nonin.Parser(2)
    (reading,) = parser.feed(b"".join(frame + bytes([sum(frame) % 256]) for frame in frames))
    assert (reading.values[HR], parser.battery_is_low) == (72, True)


def test_the_oximeters_clock():
    example = datetime.fromisoformat("2050-12-31 14:30:15")
    assert nonin.set_clock(example).hex() == "027206320c1f0e1e0f03"
    reply = bytes.fromhex("02f206320c1f0e1e0f03")
    clock, reading = nonin.Parser(13).feed(reply + oximeter_packet(THEN, 60, 95, stored=True))
    assert (clock, reading.stamp, reading.flags) == (example, THEN, ("stored",))


def test_a_damaged_spot_check_is_reported_and_the_next_is_read():
    parser, good = nonin.Parser(13), oximeter_packet(THEN, 60, 95)
    assert len(parser.feed(good[:-3] + b"\x10" + good[-2:] + good)) == len(parser.damaged) == 1


@pytest.mark.parametrize(
    ("model", "payload", "values", "flags"),
    [
        (767, b"801D4C4152", {SYS: 105, DIA: 76, HR: 65}, ()),  # two real payloads
        (766, b"8020423C4C", {SYS: 98, DIA: 66, HR: 60}, ()),
        (767, b"8F1D4C4152", {SYS: 105, DIA: 76, HR: 65}, ("irregular-pulse",)),
        (767, b"8100000000", {}, ()),
        (321, b"ST,+078.05kg\r\n", {SIB.BodyWeight: 78.05}, ()),
        (321, b"ST,+0150.0lb\r\nmore", {SIB.BodyWeight: 68.039}, ()),
    ],
)
def test_the_cuff_and_the_scale(model, payload, values, flags):
    (packet,) = aandd.Parser().feed(b"PWRQPI\1\2\3" + aandd_packet(model, "7", THEN, THEN, payload))
    assert (packet.reading().values, packet.reading().flags) == (values, flags)


def test_a_real_header_of_another_model():
    (packet,) = aandd.Parser().feed(REAL_HEADER + bytes(91))
    assert (packet.serial_number, packet.mac_address) == ("5120400017", "00:09:1F:80:4A:ED")
    assert f"{packet.measured} {packet.sent}" == "2012-09-21 00:54:40 2012-09-22 08:12:22"
    with pytest.raises(ValueError, match="model 407"):
        packet.reading()


PARSERS = {
    "aandd": (aandd.Parser, cuff_packet("1", THEN, THEN, 120, 80, 60)),
    "13": (lambda: nonin.Parser(13), oximeter_packet(THEN, 60, 95)),
    "8": (lambda: nonin.Parser(8), bytes.fromhex("80396220")),
    "2": (lambda: nonin.Parser(2), frames(2, 60, 95)),
    "7": (lambda: nonin.Parser(7), frames(7, 60, 95)),
}


@given(st.sampled_from(sorted(PARSERS)), st.lists(st.none() | st.binary()), st.integers(1, 70))
def test_neither_noise_nor_cutting_upsets_a_parser(name, parts, size):
    make, packet = PARSERS[name]
    data, parser = packet + b"".join(part or packet for part in parts), make()
    pieces = [
        said for at in range(0, len(data), size) for said in parser.feed(data[at : at + size])
    ]
    assert pieces == make().feed(data) != []
