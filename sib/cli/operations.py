"""`sib backup`, `restore`, `check`, `export` and `erase`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from sib.base.terminal import printable, progress
from sib.cli.output import output
from sib.options import Token, Url

Archive = Annotated[Path, typer.Argument(metavar="FILE.zip", help="The file to write.")]
SubjectId = Annotated[
    str, typer.Option("--subject", metavar="ID", help="The patient's or station's id.")
]


def backup(file: Archive, url: Url = None, token: Token = None) -> None:
    """Save all of a running broker's data, verified."""
    from sib.cli.routes import fetch

    with output(file) as write:
        fetch(url, token, "GET", "/api/backup", {}, write)


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE.zip", help="From `sib backup`.")],
    data: Annotated[Path, typer.Option(metavar="DIR", help="The new data folder.")],
) -> None:
    """Make a data folder from a backup."""
    from sib.core.maintenance.snapshot import unpack

    with progress(file.name):
        unpack(file, data)
    print(printable(f"Restored. Start it with: sib serve --data {shlex.quote(str(data))}"))


def check(
    path: Annotated[
        Path, typer.Argument(metavar="DIR|FILE.zip", help="A stopped broker's folder, or a backup.")
    ],
    new_audit_trail: Annotated[
        bool,
        typer.Option("--new-audit-trail", help="Delete a damaged audit trail, and begin anew."),
    ] = False,
) -> None:
    """Verify a data folder or a backup, without changing it."""
    from sib.core.maintenance.verification import verify

    with progress(f"Checking {path.name}"):
        verdict = verify(path, new_audit_trail=new_audit_trail)
    print(printable(verdict))


def export(file: Archive, subject: SubjectId, url: Url = None, token: Token = None) -> None:
    """Save one subject's graph, samples and files."""
    from sib.cli.routes import fetch

    with output(file) as write:
        fetch(url, token, "GET", "/api/export", {"subject": subject}, write)


def erase(
    subject: SubjectId,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Remove one subject from the broker and its files, for good."""
    from sib.cli.routes import fetch

    if not yes:
        typer.confirm(printable(f"Erase all that is held of {subject}?"), abort=True, err=True)
    with progress(f"Erasing {subject}"):
        fetch(url, token, "POST", "/api/erasures", {"subject": subject}, lambda _: None)
    print(printable(f"Erased {subject}. Earlier backups still hold the data."))
