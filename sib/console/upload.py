"""Imports files from the browser, as `sib import` does from the shell."""

import asyncio
import json
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any, cast

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse
from starlette.datastructures import UploadFile

from ontology import Subject
from sib.base import plugins
from sib.errors import BadInput, SibError, error_for
from sib.protocols.http.rendering import page_response
from sib.protocols.http.requests import TheBroker, TheGrant, graph_of
from sib.web import Caller

router = APIRouter()
_LONGEST_NAME = 255
_FIELDS = ("device", "timezone", "start", "rate", "unit", "options")
_importing = asyncio.Semaphore(2)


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
    request: Request, broker: TheBroker, grant: TheGrant, subject: str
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
            fields = {name: text for name in _FIELDS if (text := str(form.get(name) or "").strip())}
            asked = {"subject": subject, "files": [*map(str, paths)], "fields": fields}
            async with _importing:
                with broker.credentials.temporary_token(grant) as token:
                    url = request.app.state.private_url
                    return await _import_in_child({"url": url, "token": token, **asked})


async def _import_in_child(request: dict[str, Any]) -> list[dict[str, Any]]:
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", "sib.files.import_process", stdin=pipe, stdout=pipe
    )
    try:
        cast(asyncio.StreamWriter, process.stdin).write(json.dumps(request).encode() + b"\n")
        printed = await cast(asyncio.StreamReader, process.stdout).read()
    finally:
        cast(asyncio.StreamWriter, process.stdin).close()
        await process.wait()
    if not printed:
        raise SibError("the files could not be read, perhaps for lack of memory: use `sib import`")
    answer = json.loads(printed)
    if "error" in answer:
        raise error_for(*answer["error"])
    outcomes: list[dict[str, Any]] = answer["outcomes"]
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
