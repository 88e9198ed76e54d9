"""`sib serve`."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[
    Path | None, typer.Option(envvar="SIB_CONFIG", metavar="FILE", help="A TOML file of settings.")
]
Parameters = Annotated[
    list[str] | None,
    typer.Option(metavar="KP.NAME=VALUE", help="A processor's parameter; repeatable."),
]
LogAddress = Annotated[
    str | None, typer.Option(metavar="nats://HOST:PORT,…", help="Share a cluster's log.")
]
Data = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The data folder. [default: sibilla-data]")
]
Space = Annotated[
    str | None, typer.Option(metavar="NAME", help="The cluster's space. [default: default]")
]


def serve(
    config: Config = None,
    data: Data = None,
    host: Annotated[
        str | None, typer.Option(help="The address to listen at. [default: 127.0.0.1]")
    ] = None,
    port: Annotated[int | None, typer.Option(help="0 takes any free one. [default: 8000]")] = None,
    open_: Annotated[
        bool, typer.Option("--open", help="No authentication; loopback only.")
    ] = False,
    bare: Annotated[
        bool, typer.Option("--bare", help="A plain SPARQL broker: no ontology, shapes or KPs.")
    ] = False,
    tls_cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A PEM certificate, for HTTPS.")
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The certificate's PEM key.")
    ] = None,
    cors_origin: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="A site whose pages may call the broker; repeatable."),
    ] = None,
    outbound_host: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST", help="A host that SERVICE and LOAD may call; repeatable."),
    ] = None,
    ssap_port: Annotated[int | None, typer.Option(help="Also listen for Smart-M3 clients.")] = None,
    ssap_graph: Annotated[
        list[str] | None,
        typer.Option(metavar="IRI", help="A graph that Smart-M3 clients reach; repeatable."),
    ] = None,
    kp: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Run only this processor, or `none`; repeatable."),
    ] = None,
    parameter: Parameters = None,
    log: LogAddress = None,
    space: Space = None,
    speed: Annotated[float | None, typer.Option(hidden=True, min=1)] = None,
) -> None:
    """Run the broker and the installed processors."""
    from sib.base.logs import start_logging
    from sib.core.broker import Broker
    from sib.server import serving
    from sib.server.configuration import configure

    async def announce(_: Broker, url: str) -> None:
        print(f"Sibilla is listening at {url}", flush=True)

    start_logging()
    flags = {
        "data": data,
        "host": host,
        "port": port,
        "open": open_ or None,
        "bare": bare or None,
        "tls_cert": tls_cert,
        "tls_key": tls_key,
        "cors_origins": cors_origin,
        "outbound_hosts": outbound_host,
        "ssap_port": ssap_port,
        "ssap_graphs": ssap_graph,
        "speed": speed,
        "processors": None if kp is None else [name for name in kp if name != "none"],
        "parameters": parameters_in(parameter),
        "cluster": cluster_flags(log, space),
    }
    serving.serve(configure(config, flags), announce)


def cluster_flags(log: str | None, space: str | None) -> dict[str, object]:
    given = {"log": log and [url.strip() for url in log.split(",")], "space": space}
    return {name: value for name, value in given.items() if value is not None}


def parameters_in(given: list[str] | None) -> dict[str, dict[str, object]]:
    import json

    from sib.errors import BadInput

    parameters: dict[str, dict[str, object]] = {}
    for each in given or ():
        key, equals, text = each.partition("=")
        processor, dot, name = key.partition(".")
        if not (equals and dot):
            raise BadInput(f"--parameter {each!r} must look like activity.threshold=0.07")
        try:
            value = json.loads(text)
        except ValueError:
            value = text
        parameters.setdefault(processor, {})[name] = value
    return parameters
