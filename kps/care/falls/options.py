"""The options that `sib analyze falls` and `sib evaluate falls` share."""

from typing import Annotated

import typer

from sib import BadInput

Method = Annotated[str, typer.Option(help="The predictor: default, baseline1 or baseline2.")]
Sites = Annotated[
    list[str] | None,
    typer.Option(help="trunk (the default), neck, wrist, pocket or thigh; twice for a pair."),
]

METHODS = ("default", "baseline1", "baseline2")


def check_method(method: str) -> None:
    if method not in METHODS:
        raise BadInput(f"the method must be one of {', '.join(METHODS)}, not {method!r}")
