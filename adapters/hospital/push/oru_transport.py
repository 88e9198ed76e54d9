"""Sends messages as ORU^R01 over MLLP, one at a time."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from urllib.parse import urlsplit

from adapters.hospital.fhir_ids import digest, own_system
from adapters.hospital.hl7.messages import Message
from adapters.hospital.hl7.mllp import Frames, framed
from adapters.hospital.hl7.oru import Header, oru
from adapters.hospital.push.links import Link
from adapters.hospital.push.transport import DeliveryResult, LinkDown, unreachable
from ontology import Patient
from ontology.hospital import Outgoing
from sib import BadInput, LimitExceeded

_TRANSIENT_CODES = ("AR", "CE")
"""MSA-1 codes that mean the receiver cannot accept or store the message now."""
_TRANSIENT_ERRORS = ("206", "207")
"""Error codes that are retried under any MSA-1: a locked record, or an internal error."""
_Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class OruTransport:
    """Delivers messages to an HL7 v2 receiver."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._address = urlsplit(link.url)
        self._ssl_context = link.ssl_context() if self._address.scheme == "mllps" else None

    async def send(
        self, patient: Patient, identifiers: Sequence[str], messages: Sequence[Outgoing]
    ) -> AsyncGenerator[list[DeliveryResult], None]:
        connection = _Connection(self._connect, self._link.timeout_s)
        try:
            for message in messages:
                header = self._header(message)
                text = oru(
                    header, patient, identifiers, message.resource, amends=message.version > 1
                )
                try:
                    answer = _answer(message, await connection.exchange(text, header.control_id))
                except TimeoutError:
                    answer = DeliveryResult(
                        message, "it was not acknowledged in time", transient=True
                    )
                except ConnectionError:
                    answer = DeliveryResult(message, "the connection was closed", transient=True)
                yield [answer]
        except OSError as error:
            raise unreachable(error) from None
        except (BadInput, LimitExceeded):
            raise LinkDown("Its answer is no HL7 acknowledgement: check the port") from None
        finally:
            connection.close()

    async def _connect(self) -> _Streams:
        host, port = self._address.hostname, self._address.port
        try:
            async with asyncio.timeout(self._link.timeout_s):
                return await asyncio.open_connection(host, port, ssl=self._ssl_context)
        except OSError as error:
            raise unreachable(error) from None

    def _header(self, message: Outgoing) -> Header:
        """Build a header that is the same on every retry, so that duplicates are detected."""
        link = self._link
        return Header(
            digest(own_system(), link.name, message.item, message.version, length=20),
            message.time,
            link.sending_facility,
            link.receiving_application,
            link.receiving_facility,
        )


class _Connection:
    """An MLLP connection that is opened when needed, and dropped after a failure."""

    def __init__(self, connect: Callable[[], Awaitable[_Streams]], timeout_s: float) -> None:
        self._connect = connect
        self._timeout_s = timeout_s
        self._streams: _Streams | None = None
        self._frames = Frames()

    async def exchange(self, text: str, control_id: str) -> Message:
        """Send a message, and return its acknowledgement."""
        reused = self._streams is not None
        reader, writer = self._streams = self._streams or await self._connect()
        try:
            writer.write(framed(text.encode()))
            async with asyncio.timeout(self._timeout_s):
                return await _acknowledgement(reader, self._frames, control_id)
        except OSError as error:
            self.close()
            if not (reused and isinstance(error, ConnectionError)):
                raise
        # Some servers hang up after each acknowledgement.
        return await self.exchange(text, control_id)

    def close(self) -> None:
        if self._streams:
            self._streams[1].close()
        self._streams, self._frames = None, Frames()


def _answer(message: Outgoing, ack: Message) -> DeliveryResult:
    code, errors = ack.get("MSA", 1), ack.errors()
    transient = code in _TRANSIENT_CODES or any(error in _TRANSIENT_ERRORS for error, _ in errors)
    if code in ("AA", "CA") and not transient:
        return DeliveryResult(message)
    texts = (text or error for error, text in errors)
    parts = (f"ACK {code}".strip(), ack.get("MSA", 3), *texts, ack.get("ERR", 8))
    return DeliveryResult(message, ": ".join(filter(None, parts)), transient)


async def _acknowledgement(
    reader: asyncio.StreamReader, frames: Frames, control_id: str
) -> Message:
    while data := await reader.read(1 << 16):
        for answer in map(Message, frames.feed(data)):
            code, acknowledged_id = answer.get("MSA", 1), answer.get("MSA", 2)
            # A receiver that could not parse the message cannot echo its control id.
            if acknowledged_id == control_id or (
                acknowledged_id in ("", '""') and code in ("AE", "AR", "CE", "CR")
            ):
                return answer
    raise ConnectionResetError(0, "it closed the connection without acknowledging")
