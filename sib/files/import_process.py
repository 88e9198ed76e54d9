"""The process that imports a console upload, so that parsing never takes the broker's memory.

It reads one line of JSON, and prints the outcomes as JSON. It ends if its input closes first.
"""

import asyncio
import json
import os
import sys
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

from ontology import Device
from sib.client.client import Client
from sib.errors import BadInput, LimitExceeded, ShapeViolation, SibError
from sib.files.importing import import_file
from sib.files.option_parsing import read_options


async def _import_all(
    sib: Client, subject: str, paths: list[Path], fields: dict[str, str]
) -> list[dict[str, Any]]:
    given = fields.get
    try:
        rate = float(text.replace(",", ".")) if (text := given("rate")) else None
    except ValueError:
        raise BadInput("the rate must be a number of samples a second") from None
    extra = (given("options") or "").split()
    options = read_options(paths, given("timezone"), given("start"), rate, given("unit"), extra)
    device = Device(id=name).iri if (name := given("device")) else None
    outcomes = []
    for path in paths:
        try:
            recording = await import_file(sib, path, replace(options, subject=subject), device)
            imported, said = True, [recording.summary, *recording.notes]
        except (BadInput, LimitExceeded, ShapeViolation) as error:
            imported, said = False, [str(error)]
        summary, *notes = (line.replace(f"{path.parent}/", "") for line in said)
        outcomes.append(
            {"file": path.name, "imported": imported, "summary": summary, "notes": notes}
        )
    return outcomes


async def _run(url: str, token: str, subject: str, files: list[str], fields: dict[str, str]) -> Any:
    try:
        async with Client(url, token=token) as sib:
            return {"outcomes": await _import_all(sib, subject, [*map(Path, files)], fields)}
    except SibError as error:
        return {"error": [error.code, str(error)]}


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    request = json.loads(sys.stdin.readline())
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if sys.platform != "win32":
        os.nice(10)
    answer, sys.stdout = sys.stdout, sys.stderr  # a reader's library may print
    json.dump(asyncio.run(_run(**request)), answer)


if __name__ == "__main__":
    main()
