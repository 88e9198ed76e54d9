"""`sib backup`, `restore`, `export` and `erase`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sib.cli.running import with_client
from sib.cli.terminal import printable
from sib.errors import BadInput
from sib.options import Token, Url

if TYPE_CHECKING:
    from sib.client.client import Client

Archive = Annotated[Path, typer.Argument(metavar="FILE.zip", show_default=False)]
SubjectId = Annotated[str, typer.Option("--subject", help="The patient's or station's id.")]


def backup(file: Archive, url: Url = None, token: Token = None) -> None:
    """Save all of a running broker's data."""
    with_client(url, token, lambda sib: _download(sib, "/api/backup", {}, file))


def restore(
    file: Archive, data: Annotated[Path, typer.Option(help="The new data folder.")]
) -> None:
    """Make a data folder from a backup."""
    from sib.core.maintenance.snapshot import unpack

    unpack(file, data)
    print(f"Restored. Start it with: sib serve --data {data}")


def export(file: Archive, subject: SubjectId, url: Url = None, token: Token = None) -> None:
    """Save one subject's graph, samples and files."""
    with_client(url, token, lambda sib: _download(sib, "/api/export", {"subject": subject}, file))


def erase(
    subject: SubjectId,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Remove one subject from the broker and its files, for good."""
    if not yes:
        typer.confirm(printable(f"Erase all that is held of {subject}?"), abort=True)
    asked = {"subject": subject}
    with_client(
        url, token, lambda sib: sib._connection.request("POST", "/api/erasures", params=asked)
    )
    print(printable(f"{subject} is erased. Earlier backups still hold the data."))


async def _download(sib: "Client", path: str, params: dict[str, str], file: Path) -> None:
    """The file gets its name only once it is whole, so a failure never spoils an earlier one."""
    import aiohttp

    from sib.client.connection import error_in

    connection, partial = sib._connection, file.with_name(file.name + ".part")
    patient = aiohttp.ClientTimeout(sock_connect=10)
    try:
        async with connection.session.get(sib.url + path, params=params, timeout=patient) as reply:
            if not reply.ok:
                raise error_in(reply.status, await reply.read())
            with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as out:
                async for piece in reply.content.iter_any():
                    out.write(piece)
                out.flush()
                os.fsync(out.fileno())
        partial.replace(file)
    except aiohttp.ClientError as error:
        raise connection.unreachable(error) from None
    except OSError as error:
        raise BadInput(f"{file} cannot be written: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)
    print(f"{file}: {file.stat().st_size / 1e6:.1f} MB")
