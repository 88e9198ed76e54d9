"""Prepares a data folder for a broker: it is served whole, or refused and left unchanged."""

import logging
import shlex
import shutil
from pathlib import Path

from sib.core.integrity.check import Damage, find_damage
from sib.core.integrity.migration import migrate
from sib.core.storage.checkpoint import MANIFEST
from sib.core.storage.database import AUDIT
from sib.core.storage.folder import GRAPH, DataFolder
from sib.errors import SibError

logger = logging.getLogger(__name__)
_READ_AT_START = {".sqlite": 64 << 20, ".sst": 512 << 20}
"""How many bytes of each kind of file a start waits for. The rest is read while the broker runs."""
_MOST_NAMED = 5


def prepare(folder: DataFolder) -> None:
    """Check the folder, remove the parts that the log will rebuild, and migrate it."""
    if folder.is_in_use:
        return
    budget, changed = dict(_READ_AT_START), folder.changed_since_stop()

    def reads_fully(file: Path) -> bool:
        if file.suffix not in budget or changed(file):
            return True
        if (size := file.stat().st_size) > budget[file.suffix]:
            folder.is_partly_checked = True
            return False
        budget[file.suffix] -= size
        return True

    is_new = not folder.log.exists()
    found = find_damage(folder.path, reads_fully)
    if not all(each.can_rebuild for each in found):
        raise refusal(folder.path, found)
    folder.begin_use()
    for each in found:
        if not is_new:
            logger.warning("%s: rebuilding it from the log, with nothing lost", each.description)
        discard(folder.path, each.part)
    migrate(folder)


def discard(path: Path, part: str) -> None:
    """Remove a part, beginning with the file without which the rest counts for nothing."""
    if part == GRAPH:
        (path / GRAPH / MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(path / GRAPH, ignore_errors=True)
    else:
        for file in sorted(path.glob(f"{part}*")):
            file.unlink()


def described(found: list[Damage]) -> str:
    more = f"; and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
    return "; ".join(each.description for each in found[:_MOST_NAMED]) + more


def refusal(path: Path, found: list[Damage]) -> SibError:
    """Return the error that names the damaged files and the way back."""
    way_back = "Put back what was moved, or restore a backup into a new folder with `sib restore`"
    if (path / "SPACE").exists():
        way_back += ". With an empty folder, this broker is rebuilt from its cluster"
    if {each.part for each in found if not each.can_rebuild} == {AUDIT}:
        command = f"sib check {shlex.quote(str(path))} --new-audit-trail"
        way_back += f". All else is whole: to go on without the old audit trail, run `{command}`"
    return SibError(f"{path} is damaged: {described(found)}. Nothing was changed. {way_back}")
