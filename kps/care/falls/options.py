"""The options that `sib analyze falls` and `sib evaluate falls` share."""

from typing import Annotated

import typer

Method = Annotated[str, typer.Option(help="The predictor: default, baseline1 or baseline2.")]
Sites = Annotated[
    list[str] | None,
    typer.Option(help="trunk (the default), neck, wrist, pocket or thigh; twice for a pair."),
]
