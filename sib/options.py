"""Typer options and helpers that make a package's commands behave like Sibilla's own.

`Url`, `Token` and `Json` are annotations for `--url`, `--token` and `--json`. The module imports
nothing heavy, so `sib --help` stays quick.
"""

from typing import Annotated

import typer

from sib.base.terminal import print_table, printable
from sib.client.event_loop import run_until_stopped, with_client

__all__ = ["Json", "Token", "Url", "print_table", "printable", "run_until_stopped", "with_client"]

Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        metavar="URL",
        help="The broker, or several with commas. [default: $SIB_URL, or http://127.0.0.1:8000]",
    ),
]
Token = Annotated[
    str | None,
    typer.Option(
        "--token",
        metavar="TOKEN",
        help="Your credential. [default: $SIB_TOKEN, or the local broker's admin token]",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
