"""The options that supply what a file lacks, shared by the commands that read files."""

from pathlib import Path
from typing import Annotated

import typer

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE", help="Recordings; the format of each is recognised.")
]
Zone = Annotated[
    str | None,
    typer.Option(
        "--timezone", metavar="ZONE", help="Of a clock that names none: Europe/Rome, or +01:00."
    ),
]
Start = Annotated[
    str | None,
    typer.Option(
        "--start",
        metavar="TIME",
        help="The first sample's time, if the file has no dates (ISO 8601).",
    ),
]
Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="Samples a second, if the file has no times."),
]
Unit = Annotated[
    str | None, typer.Option("--unit", metavar="UNIT", help="Of the columns that name none.")
]
DeviceId = Annotated[
    str | None, typer.Option("--device", metavar="ID", help="The device that recorded them.")
]
Extra = Annotated[
    list[str] | None,
    typer.Option(
        "--option", metavar="NAME=VALUE", help="For one format, such as dates=dmy; repeatable."
    ),
]
