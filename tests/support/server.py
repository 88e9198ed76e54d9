"""A real `sib serve` process on loopback."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from sib import BlockingClient, Client

SIB = [sys.executable, "-m", "sib"]


def run_sib(*arguments, check=True, env=None, **options):
    done = subprocess.run(
        [*SIB, *map(str, arguments)],
        capture_output=True,
        text=True,
        env={**os.environ, **(env or {})},
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def eventually(probe, timeout=60):
    """The first true value of `probe()`. The timeout only ends a test that has failed."""
    deadline = time.monotonic() + timeout
    while not (value := probe()):
        assert time.monotonic() < deadline, f"still {value!r} after {timeout} s"
        time.sleep(0.05)
    return value


def _is_replica(process):
    """None for a process that has ended."""
    with suppress(psutil.Error):
        return "sib.core.query.replica_process" in words if (words := process.cmdline()) else None


class Server:
    """`flags` go to `sib serve`. It keeps its port and its folder when it is started again."""

    def __init__(self, folder: Path, *flags, env=None, command="serve"):
        self.data = folder / "data"
        self.log = folder / "server.log"
        self.flags = [*map(str, flags)]
        self.env = env or {}
        self.port = 0
        self._command = [command] if command == "demo" else [command, "--data", str(self.data)]
        folder.mkdir(parents=True, exist_ok=True)
        self.start()
        self.sib = BlockingClient(self.url, token=self.token)
        """A client with every right."""

    @property
    def token(self):
        path = self.data / "admin-token"
        return path.read_text().strip() if path.exists() else None

    def client(self, token=None, **options):
        return Client(self.url, token=token or self.token, **options)

    def run(self, *arguments, **options):
        """Runs a `sib` command against this broker."""
        return run_sib(*arguments, env={"SIB_URL": self.url}, **options)

    def start(self):
        before = self.log.stat().st_size if self.log.exists() else 0
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [*SIB, *self._command, "--port", str(self.port), *self.flags],
                stdout=log,
                stderr=log,
                env={**os.environ, **self.env},
            )

        def announced():
            said = self.log.read_bytes()[before:].decode()
            assert self.process.poll() is None, said
            return re.search(r"(?:listening at|Console:) (https?://\S+:(\d+))\n", said)

        found = eventually(announced, 120)
        self.url, self.port = found[1], int(found[2])

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def replicas(self):
        return [each for each in self.children() if _is_replica(each)]

    def workers(self):
        return [each for each in self.children() if _is_replica(each) is False]

    def kill(self):
        children = self.children()
        self.process.kill()
        self.process.wait()
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()

    def stop(self):
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGTERM)
            try:
                self.process.wait(60)
            except subprocess.TimeoutExpired:
                self.kill()
                raise
        return self.process.returncode

    def http(self, token=None):
        """An HTTP client for this broker, with the admin's token unless another is given."""
        token = token or self.token
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.Client(base_url=self.url, headers=headers, timeout=60, trust_env=False)

    def processors(self):
        with self.http() as http:
            return {each["name"]: each for each in http.get("/api/processors").json()}

    def settle(self, *names):
        """Waits until the processors run and have empty inboxes. Their timers may yet fire."""

        def idle():
            health = self.processors()
            return all(name in health and not health[name]["waiting"] for name in names)

        eventually(idle)
        assert [failure for name in names for failure in self.processors()[name]["failures"]] == []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.sib.close()
        self.stop()
        print(self.log.read_text())  # shown if the test has failed
