"""Whether the broker can store writes, and whether it soon will not. Asking writes nothing."""

import asyncio
import logging

from sib.core.broker import Broker
from sib.core.commit.writer import RESERVE_BYTES

logger = logging.getLogger(__name__)


class Health:
    def __init__(self, broker: Broker, warning_mb: int) -> None:
        self._broker = broker
        self._warning_mb = warning_mb

    def report(self) -> dict[str, str]:
        """Return the body of `/health`."""
        writer = self._broker.writer
        if problem := writer.refusal() or writer.recent_log_failure():
            return {"status": "read-only", "reason": problem}
        if self._broker.folder.free_bytes < self._warning_mb << 20:
            warning = (
                f"the broker's disk has under {self._warning_mb} MB free, and alarms stop at "
                f"{RESERVE_BYTES >> 20} MB: make room"
            )
            return {"status": "ok", "warning": warning}
        return {"status": "ok"}

    async def log_changes(self) -> None:
        """Run until cancelled."""
        before = {"status": "ok"}
        while True:
            if (report := self.report()) != before:
                if "reason" in report:
                    logger.error("writes are refused, and no alarm is raised: %s", report["reason"])
                else:
                    logger.warning("%s", report.get("warning", "the broker is healthy again"))
            before = report
            await asyncio.sleep(1)
