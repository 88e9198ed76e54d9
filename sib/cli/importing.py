"""`sib import`."""

from typing import TYPE_CHECKING, Annotated

import typer

from sib.base.terminal import fraction_progress, printable, warn
from sib.cli.file_options import DeviceId, Extra, Files, Rate, Start, Unit, Zone
from sib.cli.transfer import is_rdf
from sib.client.event_loop import with_client
from sib.errors import BadInput, LimitExceeded, ShapeViolation
from sib.files.option_parsing import read_options
from sib.options import Token, Url

if TYPE_CHECKING:
    from sib.client.client import Client


def import_files(
    files: Files,
    subject: Annotated[
        str,
        typer.Option(metavar="ID", help="The patient's or station's id. A new one is enrolled."),
    ],
    device: DeviceId = None,
    zone: Zone = None,
    start: Start = None,
    rate: Rate = None,
    unit: Unit = None,
    extra: Extra = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Write recordings to the broker, each whole or not at all."""
    from dataclasses import replace

    from ontology import Device
    from sib.files.importing import import_file

    options = replace(read_options(files, zone, start, rate, unit, extra), subject=subject)
    sensor = Device(id=device).iri if device else None

    async def import_all(sib: "Client") -> int:
        failures = 0
        for path in files:
            try:
                with fraction_progress(path.name) as show:
                    recording = await import_file(sib, path, options, sensor, on_progress=show)
            except (BadInput, LimitExceeded, ShapeViolation) as error:
                warn(f"error: {path}: {'it is RDF: use `sib load`' if is_rdf(path) else error}")
                failures += 1
                continue
            print(printable(f"{path}: {recording.summary}"), flush=True)
            for note in recording.notes:
                print(printable(f"  {note}"), flush=True)
        return failures

    if with_client(url, token, import_all):
        raise typer.Exit(1)
