"""The MLLP server that takes ADT messages."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress

from adapters.hospital.hl7 import adt
from adapters.hospital.hl7.messages import Message
from adapters.hospital.hl7.mllp import Frames, framed
from adapters.hospital.status import StatusReporter
from ontology.hospital import LinkState
from sib import BadInput, Client, LimitExceeded, SibError

logger = logging.getLogger(__name__)
_FRAME_S = 60.0
"""The timeout to receive a whole frame or send its ACK. An idle connection has none."""


class Listener:
    """Accepts MLLP connections, and applies their ADT messages one at a time."""

    def __init__(self, sib: Client, name: str, systems: Mapping[str, str], processing: str) -> None:
        self._sib = sib
        self._name = name
        self._systems = systems
        self._processing = processing
        self._one_at_a_time = asyncio.Lock()
        self._reporter: StatusReporter | None = None

    async def serve(self, host: str, port: int, listening: Callable[[str], None]) -> None:
        try:
            server = await asyncio.start_server(self._handle_connection, host, port)
        except OSError as error:
            raise BadInput(
                f"cannot listen at {host}:{port} ({error.strerror}): give another --host or --port"
            ) from None
        address = f"mllp://{host}:{server.sockets[0].getsockname()[1]}"
        reporter = StatusReporter(self._sib, self._name, "ADT", address)
        try:
            await reporter.begin()
            self._reporter = reporter
            listening(address)
            await reporter.keep_alive()
        finally:
            server.close()
            with suppress(SibError, TimeoutError):
                await asyncio.wait_for(reporter.report(state=LinkState.STOPPED), 2)

    async def _handle_connection(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        frames, deadline = Frames(), None
        try:
            while True:
                async with asyncio.timeout_at(deadline):
                    if not (data := await reader.read(1 << 16)):
                        break
                for frame in frames.feed(data):
                    deadline = None
                    if answer := await self._answer(frame):
                        writer.write(framed(answer))
                        await asyncio.wait_for(writer.drain(), _FRAME_S)
                if frames.is_within_frame and deadline is None:
                    deadline = asyncio.get_running_loop().time() + _FRAME_S
        except TimeoutError:
            logger.warning("a connection was closed: a message took over %g s to pass", _FRAME_S)
            writer.transport.abort()
        except (OSError, LimitExceeded) as error:
            logger.warning("a connection was closed: %s", error)
        finally:
            writer.close()

    async def _answer(self, frame: bytes) -> bytes | None:
        message, fault = None, None
        try:
            message = await asyncio.to_thread(Message, frame)
            async with self._one_at_a_time:
                await adt.apply(self._sib, message, self._systems, self._processing)
        except BadInput as error:
            fault = adt.AdtError(100, str(error))
        except adt.AdtError as error:
            fault = error
        if fault:
            logger.warning("refused %r: %s", message and message.get("MSH", 10), fault)
        if self._reporter and not (fault and fault.transient):
            with suppress(SibError):
                await self._reporter.report_success(
                    f"It refused a message: {fault.kind}" if fault else None
                )
        return adt.acknowledgement(message, fault)
