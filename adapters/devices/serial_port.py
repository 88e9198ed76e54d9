"""A serial port for asyncio, on every platform that pyserial has."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

import serial

_READ_TIMEOUT_S = 0.2


class SerialPort:
    """An open serial port. Every failure is raised as `OSError`."""

    def __init__(self, port: serial.Serial, thread: ThreadPoolExecutor) -> None:
        self._port = port
        self._thread = thread

    async def read(self) -> bytes:
        """Return the bytes that have arrived, or none after a short timeout."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._read)

    async def write(self, data: bytes) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._port.write, data)

    def _read(self) -> bytes:
        return self._port.read(1) + self._port.read(self._port.in_waiting)


@asynccontextmanager
async def open_port(name: str, baud: int) -> AsyncIterator[SerialPort]:
    port = serial.Serial(baudrate=baud, timeout=_READ_TIMEOUT_S, write_timeout=2, exclusive=True)
    port.port = name
    # A dedicated thread keeps the calls in order, so that the port is closed last.
    thread = ThreadPoolExecutor(1, "serial")
    try:
        await asyncio.get_running_loop().run_in_executor(thread, port.open)
        yield SerialPort(port, thread)
    finally:
        closed = asyncio.wrap_future(thread.submit(port.close))
        thread.shutdown(wait=False)
        await closed
