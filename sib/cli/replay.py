"""`sib replay`."""

from typing import TYPE_CHECKING, Annotated

import typer

from sib.base.terminal import printable
from sib.cli.file_options import DeviceId, Extra, Files, Rate, Start, Unit, Zone
from sib.client.event_loop import with_client
from sib.errors import BadInput
from sib.files.option_parsing import read_options
from sib.options import Token, Url

if TYPE_CHECKING:
    from sib.client.client import Client


def replay(
    files: Files,
    subject: Annotated[
        str | None,
        typer.Option(
            metavar="ID", help="The patient's or station's id. [default: the station in each file]"
        ),
    ] = None,
    speed: Annotated[float, typer.Option(help="1 is real time; inf does not wait.")] = 1.0,
    packet_s: Annotated[
        float | None,
        typer.Option(help="Recorded seconds in one write. [default: what plays in 0.25 s]"),
    ] = None,
    now: Annotated[
        bool, typer.Option("--now", help="Move the times, so that the files begin now.")
    ] = False,
    page: Annotated[
        bool, typer.Option("--page", help="Write as live, so that alarms page people.")
    ] = False,
    device: DeviceId = None,
    zone: Zone = None,
    start: Start = None,
    rate: Rate = None,
    unit: Unit = None,
    extra: Extra = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Play files together, as if they were live."""
    from dataclasses import replace

    from ontology import Device, Origin
    from sib.base.clock import SECOND, from_micros, to_micros
    from sib.files import replaying

    if not (1e-3 <= speed <= 1e9 or speed == float("inf")):
        raise BadInput(f"--speed {speed} must be from 0.001 to 1e9, or inf")
    if packet_s is not None and not 1e-3 <= packet_s <= 1e9:
        raise BadInput(f"--packet-s {packet_s} must be from 0.001 to 1e9")
    options = read_options(files, zone, start, rate, unit, extra)
    options = options if subject is None else replace(options, subject=subject)
    sensor = Device(id=device).iri if device else None

    async def play(sib: "Client") -> None:
        programme, recordings = await replaying.load(sib, files, options, sensor)
        for recording in recordings:
            print(printable(f"{recording.source}: {recording.summary}"))
            for note in recording.notes:
                print(printable(f"  {note}"))
        if now or not all(recording.dated for recording in recordings):
            programme = programme.shifted(to_micros(await sib.now()) - programme.span[0])
        first, last = programme.span
        print(
            f"Playing {(last - first) / SECOND:,.0f} s from {from_micros(first):%Y-%m-%d %H:%M:%S} "
            f"UTC at speed {speed:g}. Its alarms page {'people' if page else 'nobody'}.",
            flush=True,
        )
        origin = Origin.LIVE if page else Origin.REPLAY
        await replaying.play(sib, programme, speed, origin, packet_s)

    with_client(url, token, play)
