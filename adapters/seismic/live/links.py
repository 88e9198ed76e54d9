"""The transports of the live protocols. Each runs until it is cancelled."""

import asyncio
import json
import logging
import time
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from adapters.devices.reconnecting import reconnect_forever
from adapters.seismic.components import Component, Site
from adapters.seismic.formats import openeew, shake
from adapters.seismic.live import seedlink
from adapters.seismic.live.feed import Feed
from adapters.seismic.obspy_support import obspy_reading
from sib import BadInput

logger = logging.getLogger(__name__)
_PAUSE_S = 2
_ANSWER_S, _SILENCE_S = 30, 120
_SAVED_EVERY_S = 5


def address(text: str, scheme: str, default_port: int) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(text if "://" in text else f"{scheme}://{text}")
        if parts.hostname and parts.scheme == scheme:
            return parts.hostname, default_port if parts.port is None else parts.port
    raise BadInput(f"the address must look like HOST, or HOST:{default_port}")


async def follow_seedlink(
    feed: Feed, server: str, selections: Sequence[seedlink.Selection], folder: Path
) -> None:
    """Stream from a SeedLink server, resuming from the sequence numbers saved in `folder`."""
    host, port = address(server, "seedlink", 18000)
    with obspy_reading("SeedLink"):
        pass  # without ObsPy, fail now and not at every packet
    state_path = folder / f"sequences-{zlib.crc32(f'{host}:{port}'.encode()):08x}.json"
    received: dict[str, int] = {}
    with suppress(OSError, ValueError, AttributeError, TypeError):
        received = {
            code: int(number) for code, number in json.loads(state_path.read_text()).items()
        }

    async def save() -> None:
        numbers = json.dumps(received)
        await feed.flush()  # a number must never be ahead of the spool
        state_path.with_suffix(".new").write_text(numbers)
        state_path.with_suffix(".new").replace(state_path)

    async def session() -> None:
        reader, writer = await asyncio.wait_for(asyncio.open_connection(host, port), _ANSWER_S)
        try:
            await asyncio.wait_for(_select(reader, writer, selections, received), _ANSWER_S)
            saved = time.monotonic()
            while True:
                async with asyncio.timeout(_SILENCE_S):
                    packet = await reader.readexactly(seedlink.PACKET_BYTES)
                if (number := seedlink.sequence_number(packet)) is not None:
                    feed.receive(partial(seedlink.parse, packet))
                    received[seedlink.station_of(packet)] = number
                await asyncio.sleep(0)  # a backlog must not keep the spool waiting
                if time.monotonic() - saved > _SAVED_EVERY_S:
                    await save()
                    saved = time.monotonic()
        except asyncio.IncompleteReadError:
            raise ConnectionError("it closed the connection") from None
        finally:
            writer.close()
            await save()

    await reconnect_forever(f"the SeedLink server {host}:{port}", session, _PAUSE_S)


async def _select(
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
    selections: Sequence[seedlink.Selection],
    received: Mapping[str, int],
) -> None:
    writer.write(b"HELLO\r\n")
    if not (await reader.readline()).lower().startswith(b"seedlink"):
        raise ConnectionError("it does not greet as a SeedLink server")
    await reader.readline()
    accepted = 0
    for wanted in selections:
        for line in seedlink.handshake(wanted, received):
            writer.write(line)
            if not (await reader.readline()).startswith(b"OK"):
                logger.error("the server refuses %s: %s", wanted.code, line.decode().strip())
                break
        else:
            accepted += 1
    if not accepted:
        raise ConnectionError("it has none of the stations")
    writer.write(b"END\r\n")
    logger.info("following %d of %d stations", accepted, len(selections))


async def follow_shake(feed: Feed, listen: str, station: str, sender: str | None) -> None:
    """Receive a Shake's UDP packets. They name no station, so each Shake needs its own port."""
    host, port = address(listen, "udp", 8888)

    class Listener(asyncio.DatagramProtocol):
        def datagram_received(self, data: bytes, addr: tuple[str | int, ...]) -> None:
            def parse() -> list[Component]:
                if sender not in (None, addr[0]):
                    raise BadInput(f"it came from {addr[0]}, and not from {sender}")
                return shake.parse(data.decode("ascii", "replace"), station)

            feed.receive(parse)

    loop = asyncio.get_running_loop()
    try:
        transport, _ = await loop.create_datagram_endpoint(Listener, local_addr=(host, port))
    except OSError as error:
        raise BadInput(f"it cannot listen at {host}:{port}: {error.strerror}") from None
    logger.info("listening at %s:%d", *transport.get_extra_info("sockname")[:2])
    try:
        await asyncio.Future()
    finally:
        transport.close()


async def follow_openeew(
    feed: Feed,
    broker: str,
    topic: str,
    sites: Mapping[str, Site],
    vertical: str,
    session_id: str,
    folder: Path | None = None,
) -> None:
    """Receive OpenEEW packets over MQTT, acknowledging each once it is in the spool."""
    from paho.mqtt.client import MQTTMessage

    from adapters.devices.mqtt.connection import Connection, OnDisk

    def record(message: MQTTMessage) -> OnDisk:
        feed.receive(partial(openeew.parse, bytes(message.payload), sites, vertical))
        return [feed.on_disk()]

    connection = Connection(broker, session_id, record, folder)
    try:
        connection.follow([topic])
    except ValueError:
        raise BadInput(f"{topic!r} is not an MQTT topic filter, such as 'eew/#'") from None
    await connection.run()
