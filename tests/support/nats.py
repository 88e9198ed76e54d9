"""Real NATS servers on loopback."""

import asyncio
import os
import re
import shutil
import signal
import socket
import subprocess
import sysconfig
import uuid

import nats
import pytest

from tests.support.server import eventually

_PATH = os.pathsep.join((sysconfig.get_path("scripts"), os.environ.get("PATH", ""), "/usr/sbin"))


def _command():
    command = shutil.which("nats-server", path=_PATH)
    said = subprocess.check_output([command, "--version"], text=True) if command else "0.0"
    if tuple(map(int, re.findall(r"\d+", said))) < (2, 10):
        pytest.skip("it needs nats-server 2.10 or later")
    return command


def _free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


class Nats:
    def __init__(self, folder, nodes=3, configuration=""):
        self._command = _command()
        self.folder, ports = folder, _free_ports(2 * nodes)
        self.ports, routes = ports[:nodes], ports[nodes:]
        self.urls = [f"nats://127.0.0.1:{port}" for port in self.ports]
        self._processes = {}
        folder.mkdir(parents=True, exist_ok=True)
        peers = ", ".join(f'"nats://127.0.0.1:{port}"' for port in routes)
        for node in range(nodes):
            cluster = (
                f'cluster {{ name: c, listen: "127.0.0.1:{routes[node]}", routes: [{peers}] }}'
            )
            (folder / f"{node}.conf").write_text(
                f'server_name: "{node}"\nlisten: "127.0.0.1:{self.ports[node]}"\n{configuration}\n'
                f'jetstream {{ store_dir: "{folder / str(node)}", sync_interval: always }}\n'
                + cluster
                * (nodes > 1)
            )
            self.start(node)

    def flags(self):
        """For `sib serve`, in a new space."""
        return ["--log", ",".join(self.urls), "--space", uuid.uuid4().hex[:8]]

    def start(self, node):
        with (self.folder / f"{node}.log").open("ab") as log:
            command = [self._command, "--config", self.folder / f"{node}.conf"]
            self._processes[node] = subprocess.Popen(command, stderr=log)

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.ports[node])) == 0

        eventually(listening)

    def kill(self, node):
        process = self._processes.pop(node)
        process.kill()
        process.wait()

    def freeze(self, node):
        self._processes[node].send_signal(signal.SIGSTOP)

    def thaw(self, node):
        self._processes[node].send_signal(signal.SIGCONT)

    async def leader(self, space):
        """Once every running node has caught up."""
        async with await nats.connect([self.urls[node] for node in self._processes]) as client:
            while True:
                try:
                    state = (
                        await client.jetstream(timeout=1).stream_info(f"sibilla-{space}")
                    ).cluster
                except (nats.errors.Error, TimeoutError):
                    state = None
                if state and state.leader:
                    running = (each for each in state.replicas if int(each.name) in self._processes)
                    if all(each.current for each in running):
                        return int(state.leader)
                await asyncio.sleep(0.1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for node in list(self._processes):
            self.kill(node)
