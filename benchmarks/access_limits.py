"""How long writes pause, and whether subscribers are dropped, under requests past the limits.

A client writes every 20 ms throughout, and another follows those writes. The first row has nothing
else going on. Queries get 5 s of CPU, and the other limits are the default ones. Memory is that of
the broker and all its children. With `--peer`, another checkout and its `.venv` then do the same.
"""

import argparse
import json
import os
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from tests.support.credentials import new_token
from tests.support.server import Server
from tests.support.sockets import socket_url, subscribe

HUB = "{ ?a <urn:in> ?hub . ?b <urn:in> ?hub . ?c <urn:in> ?hub }"
ENDLESS = f"SELECT (MAX(?c) AS ?n) {HUB}"
DOUBLING = " ".join(f"BIND(CONCAT(?s{n}, ?s{n}) AS ?s{n + 1})" for n in range(40))
REQUESTS = {
    "nothing": [("query", "ASK {}")],
    "two endless queries": [("query", ENDLESS)] * 2,
    "explosive join in an update": [("update", f"INSERT {{ ?a <urn:with> ?c }} WHERE {HUB}")],
    "an endless subscription": [("subscribe", ENDLESS)],
    "explosive join under ORDER BY": [("query", f"SELECT * {HUB} ORDER BY ?c")],
    "a string doubled 40 times": [
        ("query", f"SELECT ?s40 {{ BIND(STR(RAND()) AS ?s0) {DOUBLING} }}")
    ],
}


def send(server: Server, kind: str, text: str) -> object:
    token = new_token(server, "clinician")
    with suppress(httpx.HTTPError, WebSocketException):
        if kind == "subscribe":
            with connect(socket_url(server)) as socket:
                return subscribe(socket, text, token).get("status_code", 200)
        with server.http(token) as http:
            return http.post("/sparql", data={kind: text}).status_code
    return "cut off"


def measure(server: Server, requests: list[tuple[str, str]]) -> str:
    done, pauses, sizes = threading.Event(), [], []

    def write() -> None:
        while not done.wait(0.02):
            began = time.monotonic()
            server.sib.update("INSERT DATA { <urn:clock> <urn:at> $now }", now=began)
            pauses.append(time.monotonic() - began)

    def weigh() -> None:
        while not done.wait(0.05):
            with suppress(psutil.Error):
                processes = [psutil.Process(server.process.pid), *server.children()]
                sizes.append(sum(each.memory_info().rss for each in processes))

    def stays_subscribed() -> bool:
        with suppress(WebSocketException), connect(socket_url(server)) as socket:
            subscribe(socket, "SELECT * { <urn:clock> <urn:at> ?now }", server.token)
            while not done.is_set():
                with suppress(TimeoutError):
                    if "error" in json.loads(socket.recv(0.2)):
                        return False
            return True
        return False

    with ThreadPoolExecutor(8) as threads:
        *observers, subscribed = map(threads.submit, (write, weigh, stays_subscribed))
        began = time.monotonic()
        statuses = list(threads.map(lambda request: send(server, *request), requests))
        answered_s = time.monotonic() - began
        time.sleep(6 if answered_s > 4 else 2)  # a query that cannot be stopped shows only later
        done.set()
    for observer in observers:
        observer.result()
    return (
        f"{statuses[0]} after {answered_s:5.2f} s; longest write {max(pauses):5.2f} s; "
        f"peak {max(sizes) >> 20:4} MiB; subscriber {'kept' if subscribed.result() else 'dropped'}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, metavar="CHECKOUT")
    peer, env = parser.parse_args().peer, {"SIB_LIMITS_QUERY_SECONDS": "5"}
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), env=env) as server:
        triples = " ".join(f"<urn:n{number}> <urn:in> <urn:hub> ." for number in range(20_000))
        server.sib.update(f"INSERT DATA {{ {triples} }}")
        server.settle("vitals")
        for name, requests in REQUESTS.items():
            print(f"{name:31} {measure(server, requests)}", flush=True)
    if peer:
        print("The peer:", flush=True)
        command = [peer.resolve() / ".venv/bin/python", Path(__file__).resolve()]
        subprocess.run(command, cwd=peer, env={**os.environ, "PYTHONPATH": str(peer.resolve())})


if __name__ == "__main__":
    main()
