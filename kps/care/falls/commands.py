"""`sib evaluate falls`."""

import json
import re
from pathlib import Path
from typing import Annotated

import typer

from kps.care.falls.options import Method, Sites
from sib.options import Json

evaluate = typer.Typer(help="Score a method on labelled recordings.", no_args_is_help=True)


@evaluate.command()
def falls(
    folder: Annotated[Path, typer.Argument(help="It holds a CSV file for each trial.")],
    method: Method = "default",
    site: Sites = None,
    rate: Annotated[
        float | None, typer.Option(min=1, help="Samples a second, if the files have no times.")
    ] = None,
    unit: Annotated[str | None, typer.Option(help="Of the columns that name none.")] = None,
    json_: Json = False,
) -> None:
    """Score sensitivity, specificity, lead time and false alarms on a folder of CSV trials.

    A trial is a fall if it is under a folder named `falls`, or its name begins with `fall` or
    with F and a number. Any other is a daily activity. The impact is the peak of acceleration.
    """
    from dataclasses import asdict

    import numpy as np

    from kps.care.falls import analysis
    from kps.care.falls.science.scoring import TrialResult, describe, score
    from kps.common.samples import start_of
    from kps.dsp.frames import lengths
    from sib import BadInput, ReadOptions, read

    paths = sorted(each for each in folder.rglob("[!.]*") if each.suffix.lower() == ".csv")
    if not paths:
        raise BadInput(f"{folder} is not a folder with CSV files in it")
    trials = {}
    for path in paths:
        try:
            recording = read(path, ReadOptions(rate_hz=rate, unit=unit))
            found = analysis.falls(recording, method, site).values
            times, values = analysis.select_sensors(recording, method, site or [])[0].acceleration
        except BadInput as error:
            raise BadInput(f"{path}: {error}") from None
        seconds = (times - start_of(recording)) / 1e6
        impact_s = float(seconds[np.nanargmax(lengths(values))])
        trials[str(path)] = TrialResult(
            float(seconds[-1] - seconds[0]),
            impact_s if _is_fall(path.relative_to(folder)) else None,
            found["predictions_s"],
            found["falls_s"],
        )
    scores = score(list(trials.values()))
    each = [{"source": name, **asdict(t), "lead_s": t.lead_s} for name, t in trials.items()]
    print(json.dumps({**scores, "results": each}) if json_ else describe(scores))


def _is_fall(path: Path) -> bool:
    in_folder = {"fall", "falls"} & {part.lower() for part in path.parts[:-1]}
    return bool(in_folder or re.match(r"fall|f\d", path.name, re.I))
