"""`sib demo`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

_WELCOME = """\
Sibilla's demo is running. Every patient, station and reading in it is simulated.

    Console: {url}

Within a minute, Overview and Alarms show a fall, a fast pulse at rest, an earthquake, a flood
and the patients at risk. A patient's page has their activity, and Back tests an FRP test.

Paste these into another terminal:

    {sib} query --url {url} 'SELECT ?name ?bpm {{ ?o a sib:LatestObservation ; \
sosa:observedProperty sib:HeartRate ; sosa:hasSimpleResult ?bpm ; \
sosa:hasFeatureOfInterest/rdfs:label ?name }}'

    {sib} query --url {url} 'SELECT ?patient ?day ?index {{ ?d sib:subject ?patient ; \
sib:day ?day ; sib:activityIndex ?index }} ORDER BY ?patient ?day'

    {sib} watch --url {url} 'SELECT ?patient ?intensity ?end {{ ?i sib:subject ?patient ; \
sib:intensity ?intensity ; sib:end ?end ; sib:provisional true }}'

Ctrl-C stops it and deletes its data."""


def demo(
    port: Annotated[
        int | None, typer.Option(help="0 takes any free one. [default: 8000, if that is free]")
    ] = None,
    speed: Annotated[float, typer.Option(min=1, help="How fast simulated time runs.")] = 1.0,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this simulator; repeatable.")
    ] = None,
) -> None:
    """Run a broker, every processor and simulated devices."""
    import tempfile

    from sib.base import plugins
    from sib.base.logs import start_logging
    from sib.core.broker import Broker
    from sib.errors import BadInput
    from sib.server import serving
    from sib.server.settings import Settings
    from sib.server.supervision.child_processes import keep_running

    known = list(plugins.declared("simulators"))
    if unknown := set(only or ()) - set(known):
        raise BadInput(f"there is no simulator {min(unknown)!r}; there are: {', '.join(known)}")

    async def simulate(_: Broker, url: str) -> None:
        print(_WELCOME.format(url=url, sib=_own_command()), flush=True)
        await keep_running(
            "sib.runtime.simulator_process", {"url": url, "simulators": only or known}
        )

    start_logging()
    with tempfile.TemporaryDirectory(prefix="sibilla-demo-") as folder:
        chosen = _free_port() if port is None else port
        serving.serve(Settings(data=Path(folder), port=chosen, open=True, speed=speed), simulate)


def _own_command() -> str:
    """Return the command that starts this program from any folder."""
    import shutil

    script = Path(sys.argv[0]).absolute()
    if script.suffix == ".py":
        return shlex.join([sys.executable, "-m", "sib"])
    return "sib" if shutil.which("sib") == str(script) else shlex.quote(str(script))


def _free_port() -> int:
    import socket

    try:
        socket.create_server(("127.0.0.1", 8000)).close()
    except OSError:
        return 0
    return 8000
