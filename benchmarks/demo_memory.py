"""The demo's memory over time, beside a broker with the same processors and nothing to do."""

import argparse
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks import harness
from tests.support.server import Server


def megabytes(server: Server) -> str:
    """The broker's, the processors', the simulators', and the second seismic process's."""
    children = sorted(server.children(), key=psutil.Process.cmdline, reverse=True)
    processes = [psutil.Process(server.process.pid), *children]
    return " + ".join(str(each.memory_info().rss >> 20) for each in processes)


def main(minutes: int, speed: float) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder), "--speed", speed, command="demo") as demo,
        harness.sibilla() as idle,
    ):
        for minute in range(1, minutes + 1):
            time.sleep(60)
            lag = max(each["lag_s"] for each in demo.processors().values())
            print(
                f"{minute:3} min: {megabytes(demo)} MB, lag {lag:.0f} s; idle {megabytes(idle)} MB",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=30)
    parser.add_argument("--speed", type=float, default=10)
    main(**vars(parser.parse_args()))
