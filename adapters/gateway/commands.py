"""`sib gateway` and `sib scan`."""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adapters.common.state import state_folder
from sib.options import Json, Token, Url, print_table, printable, run_until_stopped, with_client

if TYPE_CHECKING:
    from sib import Client


def gateway(
    subject: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID",
            help="Whose devices to run; repeatable. [default: all that the token is granted]",
        ),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="For the spool and registry. [default: ~/.local/state/sibilla/gateway]",
        ),
    ] = None,
    mqtt: Annotated[
        str | None,
        typer.Option(
            envvar="SIB_MQTT", metavar="URL", help="The devices' MQTT broker, as mqtt://host."
        ),
    ] = None,
    detector: Annotated[
        str | None, typer.Option(help="A detector to run on the signals, such as falls.")
    ] = None,
    on_detection: Annotated[
        str | None, typer.Option(help="A command to run, with no shell, on each detection.")
    ] = None,
    status: Annotated[
        bool, typer.Option("--status", help="Show what is waiting or set aside, and end.")
    ] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Run a home's or a station's devices, reconnecting for ever."""
    from adapters.gateway.detectors import Detectors
    from adapters.gateway.service import Gateway
    from sib import BadInput, Client

    if on_detection and not detector:
        raise BadInput("--on-detection needs a --detector")
    folder = data or state_folder("gateway")
    detectors = Detectors.named(detector, on_detection) if detector else None

    async def serve() -> None:
        async with Client(url, token=token, patience_s=0) as sib:
            home = Gateway(sib, folder, subjects=subject or (), mqtt_url=mqtt, detectors=detectors)
            await home.run()

    if status:
        with_client(url, token, lambda sib: _show_status(folder, sib))
    else:
        run_until_stopped(serve())


async def _show_status(folder: Path, sib: "Client") -> None:
    from adapters.gateway.recorder import DEAD_LETTER_FILE
    from sib import BadInput, Spool

    if not folder.is_dir():
        raise BadInput(f"no gateway has used {folder}: give its folder with --data")
    spool = Spool(folder, sib, deliver=False)
    async with spool:
        waiting, refused = await spool.waiting(), await spool.refused()
    print(f"Writes waiting for the broker: {waiting}\nWrites set aside: {len(refused)}")
    for reason, count in Counter(refused).most_common(20):
        print(f"  {count} × {printable(reason)}")
    if (folder / DEAD_LETTER_FILE).exists():
        print(f"Messages that could not be read are in {folder / DEAD_LETTER_FILE}")


def scan(
    seconds: Annotated[float, typer.Option(min=0, max=600, help="How long to listen.")] = 8,
    everything: Annotated[
        bool, typer.Option("--all", help="Also devices that advertise no health service.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Find Bluetooth LE health devices and serial ports."""
    import asyncio
    from dataclasses import asdict

    from adapters.devices.ble.radio import Radio
    from adapters.gateway import scanning

    found = []
    try:
        found = asyncio.run(scanning.bluetooth(Radio(), seconds, everything=everything))
    except Exception as error:  # each platform has its own ways of lacking a radio
        print(
            f"note: Bluetooth cannot be used ({error}): check that this machine has an adapter, "
            "that it is switched on, and on Linux that bluetoothd runs.",
            file=sys.stderr,
        )
    found += scanning.serial_ports()
    if as_json:
        print(json.dumps({"devices": [asdict(each) for each in found]}))
    elif found:
        rows = (
            (f.transport, f.address, f.name, ", ".join(f.measures), f.signal_dbm) for f in found
        )
        print_table(("transport", "address", "name", "measures", "signal (dBm)"), rows)
        print("\nEnrol one with `sib enrol device`.")
    else:
        print("No device was found. A cuff or a scale can be seen only just after a measurement.")
