"""`sib check`: verifies a stopped broker's folder, or a backup."""

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from sib.core.integrity.check import find_damage
from sib.core.integrity.opening import described, discard, refusal
from sib.core.maintenance.snapshot import unpack
from sib.core.storage import checksums
from sib.core.storage.database import AUDIT, connect
from sib.core.storage.folder import data_version, take_lock
from sib.errors import BadInput, Conflict, SibError


def verify(path: Path, *, new_audit_trail: bool = False) -> str:
    """Return a sentence that says it is whole. Raise `SibError`, naming the files, if not."""
    if not path.exists():
        raise BadInput(f"there is no {path}: give a data folder, or a file from `sib backup`")
    with ExitStack() as stack:
        folder = path
        if not path.is_dir():
            if new_audit_trail:
                raise BadInput("--new-audit-trail is for a data folder, not a backup")
            folder = Path(stack.enter_context(_folder_beside(path)))
            unpack(path, folder)
        elif not any(path.iterdir()):
            raise BadInput(f"{path} is empty: give a data folder, or a file from `sib backup`")
        version = data_version(folder)
        _lock(folder, stack)
        found, remark = find_damage(folder), ""
        if new_audit_trail and {each.part for each in found if not each.can_rebuild} == {AUDIT}:
            _begin_audit_trail(folder)
            found, remark = find_damage(folder), " Its audit trail begins anew."
    if not all(each.can_rebuild for each in found):
        raise refusal(path, found)
    if found:
        raise SibError(
            f"{path} is damaged: {described(found)}. Nothing is lost: `sib serve` rebuilds this "
            f"from the log.{remark}"
        )
    if version == 1:
        return f"No damage was found in {path}. Its format, 1, has few checksums.{remark}"
    return f"{path} is whole.{remark}"


def _folder_beside(backup: Path) -> tempfile.TemporaryDirectory[str]:
    """Prefer the backup's own disk, which is known to be fit for patients' data."""
    try:
        return tempfile.TemporaryDirectory(".check", f"{backup.name}.", backup.parent)
    except OSError:
        return tempfile.TemporaryDirectory()


def _lock(folder: Path, stack: ExitStack) -> None:
    if (folder / "lock").exists():
        try:
            stack.enter_context(closing(take_lock(folder)))
        except Conflict:
            raise Conflict(
                f"a broker is using {folder}: stop it, or run `sib backup`, which verifies all "
                "that it saves"
            ) from None


def _begin_audit_trail(folder: Path) -> None:
    discard(folder, AUDIT)
    with closing(connect(folder / AUDIT, synchronous="FULL")) as database:
        checksums.cover(database)
