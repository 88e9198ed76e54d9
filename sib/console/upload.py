"""Imports files from the browser, as `sib import` does from the shell."""

import asyncio
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse
from starlette.datastructures import FormData, UploadFile

from ontology import Device, Subject
from sib.base import plugins
from sib.client.client import Client
from sib.errors import BadInput, LimitExceeded, ShapeViolation
from sib.files.importing import import_file
from sib.files.option_parsing import read_options
from sib.protocols.http.rendering import page_response
from sib.protocols.http.requests import TheBroker, TheGrant, graph_of
from sib.web import Caller

router = APIRouter()
_LONGEST_NAME = 255


@router.get("/upload", include_in_schema=False)
async def upload_page(
    request: Request, sib: Caller, broker: TheBroker, subject: str = ""
) -> HTMLResponse:
    readers = await asyncio.to_thread(plugins.load_all, "readers")
    values = {
        "subject": subject,
        "subjects": await sib.records(Subject),
        "formats": sorted(reader.description for reader in readers.values()),
        "most_bytes": broker.limits.body_bytes,
    }
    return page_response(request, "sib.console/upload.html", values)


@router.post("/api/imports")
async def import_files(
    request: Request, sib: Caller, grant: TheGrant, subject: str
) -> list[dict[str, Any]]:
    """Imports the multipart `files`, each whole or not at all, and says how each went.

    `device`, `timezone`, `start`, `rate`, `unit` and `options` are fields, as in `sib import`.
    """
    grant.check_write(graph_of(subject))
    async with request.form() as form:
        uploads = [f for f in form.getlist("files") if isinstance(f, UploadFile) and f.filename]
        if not uploads:
            raise BadInput("there is no file: send one or more in the multipart field `files`")
        # One folder, since a file may need another beside it, such as its header.
        with tempfile.TemporaryDirectory(prefix="sibilla-upload-") as folder:
            paths = [await asyncio.to_thread(_save, each, Path(folder)) for each in uploads]
            return await _import_all(sib, subject, paths, form)


async def _import_all(
    sib: Client, subject: str, paths: list[Path], form: FormData
) -> list[dict[str, Any]]:
    def given(name: str) -> str | None:
        return str(form.get(name) or "").strip() or None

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


def _save(upload: UploadFile, folder: Path) -> Path:
    name = (upload.filename or "").replace("\\", "/").rpartition("/")[2]
    if name in ("", ".", "..") or "\0" in name or len(name.encode()) > _LONGEST_NAME:
        raise BadInput(f"{name[:80]!r} cannot be a file's name: rename the file")
    try:
        with (folder / name).open("xb") as file:
            shutil.copyfileobj(upload.file, file)
    except FileExistsError:
        raise BadInput(f"two files are named {name!r}: send them one after the other") from None
    return folder / name
