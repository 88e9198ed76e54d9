"""The admin token: made at the first start, and left where this user's commands find it."""

import logging
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from sib.client.discovery import pointer_path
from sib.core.broker import Broker
from sib.core.grants import Grant, Role
from sib.core.storage.folder import write_durably
from sib.errors import Unauthenticated

logger = logging.getLogger(__name__)
ADMIN = "admin"


@asynccontextmanager
async def admin_token(broker: Broker, port: int) -> AsyncIterator[None]:
    path = (broker.folder.path / "admin-token").resolve()
    if not _works(broker, path):
        # Each broker of a cluster has its own, or each new one would revoke the last.
        name = f"{ADMIN}-{secrets.token_hex(3)}" if broker.log.is_shared else ADMIN
        token = await broker.credentials.create(Grant(name, Role.ADMIN), replace=True)
        write_durably(path, token + "\n")
        logger.warning("a new admin token is in %s; it also logs you in to the console", path)
    pointer = pointer_path(port)
    try:
        pointer.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        pointer.write_text(str(path))
    except OSError as error:
        logger.warning(
            "commands will need $SIB_TOKEN: %s is not writable (%s)", pointer, error.strerror
        )
    try:
        yield
    finally:
        with suppress(OSError):
            pointer.unlink()


def _works(broker: Broker, path: Path) -> bool:
    """Return whether the stored admin token is valid. After a revocation or restore it is not."""
    try:
        broker.credentials.authenticate(path.read_text(errors="replace").strip())
    except (FileNotFoundError, Unauthenticated):
        return False
    return True
