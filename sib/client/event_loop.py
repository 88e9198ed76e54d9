"""Runs a command's coroutine. asyncio is imported late, since `sib --help` does not need it."""

from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from sib.client.client import Client

T = TypeVar("T")
_PATIENCE_S = 3


def with_client(url: str | None, token: str | None, work: Callable[["Client"], Awaitable[T]]) -> T:
    """Run `await work(client)` for a command, and return its result.

    `url` and `token` are those of `Client`. A person is waiting, so an unreachable broker raises
    `Unavailable` after three seconds.
    """
    import asyncio

    from sib.client.client import Client

    async def run() -> T:
        async with Client(url, token=token, patience_s=_PATIENCE_S) as client:
            return await work(client)

    return asyncio.run(run())


def run_until_stopped(service: Coroutine[Any, Any, object]) -> None:
    """Run a coroutine with Sibilla's logging. Ctrl-C or SIGTERM cancels it and lets it clean up."""
    import asyncio
    import logging
    import signal

    from sib.base.logs import start_logging

    async def run() -> None:
        task, loop = asyncio.current_task(), asyncio.get_running_loop()
        assert task is not None

        def stop() -> None:
            loop.add_signal_handler(signal.SIGTERM, lambda: None)  # let it finish cleaning up
            task.cancel()

        with suppress(NotImplementedError):  # on Windows
            loop.add_signal_handler(signal.SIGTERM, stop)
        try:
            await service
        except asyncio.CancelledError:
            if not task.cancelling():
                raise

    start_logging(logging.INFO)
    with suppress(KeyboardInterrupt):
        asyncio.run(run())
