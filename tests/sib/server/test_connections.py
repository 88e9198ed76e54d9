import asyncio
import socket

import pytest
import uvicorn

from sib.server import connections

POST = b"POST / HTTP/1.1\r\nhost: x\r\ncontent-length: %d\r\n\r\n"
GET = b"GET %s HTTP/1.1\r\nhost: x\r\n\r\n"


async def app(scope, receive, send):
    while scope["path"] != "/early" and (await receive()).get("more_body"):
        pass
    await asyncio.sleep(0.6 if scope["path"] == "/slow" else 0)
    await send({"type": "http.response.start", "status": 204})
    await send({"type": "http.response.body"})


@pytest.fixture
async def client(monkeypatch):
    monkeypatch.setattr(connections, "_CHECK_EVERY_S", 0.05)
    protocol = connections.limited_protocol(10)
    config = uvicorn.Config(
        app, http=protocol, lifespan="off", log_config=None, timeout_keep_alive=600
    )
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        serving = asyncio.create_task(server.serve([listener]))
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        give_up = asyncio.get_running_loop().call_later(60, reader.set_exception, TimeoutError())
        yield reader, writer
        give_up.cancel()
        writer.close()
        server.should_exit = True
        await serving


async def test_a_half_sent_body_times_out(client):
    reader, writer = client
    writer.write(POST % 100 + b"half")
    assert (await reader.read()).startswith(b"HTTP/1.1 408")


@pytest.mark.parametrize(
    ("first", "then"),
    [
        (GET % b"/", b"GET / HTTP/1.1\r\nho"),
        (GET % b"/", b"\r\n"),
        (POST.replace(b"/ ", b"/early ", 1) % 9, b"half"),
        (POST.replace(b"/ ", b"/early ", 1) % 5, b"whole"),
    ],
)
async def test_a_connection_that_stalls_after_an_answer_is_closed(client, first, then):
    reader, writer = client
    writer.write(first)
    assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 204")
    writer.write(then)
    assert await reader.read() == b""


async def test_a_steady_upload_a_slow_answer_and_an_idle_connection_are_not_cut(client):
    reader, writer = client
    writer.write(POST % (12 << 12))
    for _ in range(12):
        await asyncio.sleep(0.05)
        writer.write(bytes(1 << 12))
    assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 204")
    await asyncio.sleep(0.6)
    writer.write(GET % b"/slow")
    assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 204")
