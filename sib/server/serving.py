"""Starts a broker with its protocols, and stops it cleanly."""

import asyncio
import gc
import ipaddress
import logging
import signal
import socket
import ssl
import sys
import tempfile
import threading
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, contextmanager
from functools import partial
from typing import Any

import uvicorn

from sib.base.clock import Clock
from sib.core.broker import Broker
from sib.core.staged_imports import complete_imports
from sib.errors import BadInput, SibError
from sib.server.admin_token import admin_token
from sib.server.app import create_app, with_middleware
from sib.server.coalescing import CoalescingProtocol
from sib.server.connections import limited_protocol, tls_context
from sib.server.settings import Settings
from sib.server.supervision.supervisor import check_processors, supervise

Companion = Callable[[Broker, str], Coroutine[Any, Any, None]]
"""Runs beside the broker, once it listens at the given URL."""
logger = logging.getLogger(__name__)
_FRAME_BYTES = 4 << 20
_WORK_THREADS = 32
"""Threads for blocking work. With Python's default of six, pages could make a write wait."""


def serve(settings: Settings, companion: Companion) -> None:
    """Run the broker until SIGINT or SIGTERM."""
    if not settings.bare:
        check_processors(settings)
    threading.stack_size(64 << 20)  # Oxigraph recurses along a query's operators
    sys.setswitchinterval(0.001)  # a thread that has finished a sync should not wait long
    factory = uvicorn.Config(app="", log_config=None).get_loop_factory()
    with asyncio.Runner(loop_factory=factory) as runner:
        try:
            runner.run(_serve(settings, companion))
        except ExceptionGroup as group:
            explained = (error for error in group.exceptions if isinstance(error, SibError))
            raise next(explained, group) from None


class _Server(uvicorn.Server):
    """Also serves the private loopback socket, which has no TLS and no connection limit."""

    def __init__(self, config: uvicorn.Config, private: socket.socket) -> None:
        super().__init__(config)
        self._private = private

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        plain = partial(CoalescingProtocol, self.config, self.server_state, {})
        loop = asyncio.get_running_loop()
        self.servers.append(await loop.create_server(plain, sock=self._private))

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        # uvicorn's own would raise the signal again, before the broker has closed its files.
        stops = (signal.SIGINT, signal.SIGTERM)
        before = [signal.signal(stop, self.handle_exit) for stop in stops]
        try:
            yield
        finally:
            for stop, handler in zip(stops, before, strict=True):
                signal.signal(stop, handler)


async def _serve(settings: Settings, companion: Companion) -> None:
    tls = tls_context(settings.tls_cert, settings.tls_key)
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_WORK_THREADS, "work"))
    async with AsyncExitStack() as stack:
        broker = await stack.enter_async_context(
            Broker.open(
                settings.data,
                bare=settings.bare,
                limits=settings.limits,
                clock=Clock(settings.speed),
                outbound_hosts=settings.outbound_hosts,
                cluster=settings.cluster,
            )
        )
        # What a crash leaves of an upload is then deleted at the next start.
        tempfile.tempdir = str(stack.enter_context(broker.folder.scratch()))
        public = stack.enter_context(_listen(settings.host, settings.port))
        address, port = public.getsockname()[:2]
        if not ipaddress.ip_address(address).is_loopback:
            if settings.open:
                raise BadInput(
                    "--open lets anyone read and write, so --host must be a loopback address"
                )
            if tls is None:
                logger.warning("without --tls-cert, tokens and data cross the network in clear")
        # The worker and the pages are clients too, whatever address and TLS the public port has.
        private = stack.enter_context(_listen("127.0.0.1", 0))
        if not settings.open:
            await stack.enter_async_context(admin_token(broker, port))
        if settings.ssap_port is not None:
            from sib.protocols import ssap

            address_and_graphs = (settings.host, settings.ssap_port, settings.ssap_graphs)
            await stack.enter_async_context(
                ssap.listening(broker, *address_and_graphs, is_open=settings.open)
            )
        app = create_app(broker, settings, _url(private))
        config = uvicorn.Config(
            with_middleware(app, settings),
            log_config=None,
            log_level="warning",
            access_log=False,
            lifespan="off",
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=3,
            ws_per_message_deflate=False,
            ws_max_size=_FRAME_BYTES,
            http=limited_protocol(settings.limits.connections),
        )
        config.load()
        config.ssl = tls
        gc.freeze()  # what is loaded by now stays for good, and need not be searched for garbage
        server = _Server(config, private)
        serving = asyncio.create_task(server.serve([public]))
        beside = [asyncio.create_task(companion(broker, _url(public, tls)))]
        beside.append(asyncio.create_task(broker.maintenance.run(settings.retention)))
        beside.append(asyncio.create_task(broker.processors.keep_retrying()))
        beside.append(asyncio.create_task(complete_imports(broker)))
        beside.append(asyncio.create_task(app.state.health.log_changes()))
        if not settings.bare and settings.processors != []:
            beside.append(asyncio.create_task(supervise(broker, settings, _url(private))))
        try:
            while not server.should_exit and not serving.done():
                await asyncio.wait([serving], timeout=0.1)
                for task in beside:
                    if task.done():
                        task.result()
        finally:
            server.should_exit = True
            for task in beside:
                task.cancel()
            await asyncio.wait(beside)
            broker.processors.release_pollers()
            # Before uvicorn cancels their requests, which would get no reason.
            await broker.guard.discard_replicas(grace_s=2)
            await serving


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, *_ = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, OverflowError) as error:
        raise BadInput(
            f"cannot listen on {host}:{port} ({error}): choose another --port or --host"
        ) from None


def _url(listener: socket.socket, tls: ssl.SSLContext | None = None) -> str:
    address, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
    return f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
