"""`sib kp`."""

import json
from typing import Annotated
from urllib.parse import quote

import typer

from sib.base.terminal import print_table, printable
from sib.cli.serve import Config, Parameters, parameters_in
from sib.client.event_loop import run_until_stopped
from sib.errors import BadInput
from sib.options import Json, Token, Url

kp = typer.Typer(help="See and manage the knowledge processors.", no_args_is_help=True)
Name = Annotated[str, typer.Argument(help="The processor's name.")]


@kp.command()
def status(as_json: Json = False, url: Url = None, token: Token = None) -> None:
    """Show each processor's state, backlog and latest failures."""
    from sib.cli.routes import call

    processors = call(url, token, "GET", "/api/processors")
    if as_json:
        print(json.dumps({"processors": processors}))
        return
    keys = ("name", "state", "workers", "waiting", "lag_s", "set_aside")
    columns = ("processor", "state", "workers", "events waiting", "lag (s)", "set aside")
    print_table(columns, ([each[key] for key in keys] for each in processors))
    for each in processors:
        for failure in each["failures"]:
            print(printable(f"{each['name']} failed on {failure['subject']}: {failure['error']}"))


@kp.command()
def run(
    names: Annotated[list[str], typer.Argument(metavar="NAME", help="Installed processors.")],
    config: Config = None,
    parameter: Parameters = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Run a worker. Workers, on any host, divide the subjects between them."""
    import asyncio

    from sib.client.client import Client
    from sib.runtime.worker_process import jobs
    from sib.server.configuration import configure

    chosen = configure(config, {"processors": names, "parameters": parameters_in(parameter)})
    work = jobs({"processors": names, "parameters": chosen.parameters})
    if broken := set(names) - work.keys():
        raise BadInput(f"the processor {min(broken)!r} cannot be loaded: mend or reinstall it")

    async def serve() -> None:
        async with Client(url, token=token, patience_s=None) as sib:
            await asyncio.gather(*(job(sib) for job in work.values()))

    run_until_stopped(serve())


@kp.command()
def retry(name: Name, url: Url = None, token: Token = None) -> None:
    """Give a processor again the events on which it failed."""
    from sib.cli.routes import call

    answer = call(url, token, "POST", f"/api/processors/{quote(name, safe='')}/retry")
    print(f"Queued again: {answer['retried']}")


@kp.command()
def remove(name: Name, url: Url = None, token: Token = None) -> None:
    """Forget a retired processor's inbox and state. Its results stay."""
    from sib.cli.routes import call

    call(url, token, "DELETE", f"/api/processors/{quote(name, safe='')}")
    print(printable(f"Removed {name}."))
