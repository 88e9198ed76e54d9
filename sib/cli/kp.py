"""`sib kp`."""

import json
from typing import Annotated, Any
from urllib.parse import quote

import typer

from sib.cli.running import run_until_stopped, with_client
from sib.cli.serve import Config, Parameters, parameters_in
from sib.cli.terminal import print_table, printable
from sib.options import Token, Url

kp = typer.Typer(help="See and manage the knowledge processors.", no_args_is_help=True)
Name = Annotated[str, typer.Argument(help="The processor's name.")]


@kp.command()
def status(url: Url = None, token: Token = None) -> None:
    """Show each processor's state, backlog and latest failures."""
    processors = _call("GET", "", url, token)
    keys = ("name", "state", "workers", "waiting", "lag_s", "set_aside")
    columns = ("processor", "state", "workers", "events waiting", "lag (s)", "set aside")
    print_table(columns, ([each[key] for key in keys] for each in processors))
    for each in processors:
        for failure in each["failures"]:
            print(printable(f"{each['name']} failed on {failure['subject']}: {failure['error']}"))


@kp.command()
def run(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="Installed processors.")],
    config: Config = None,
    parameter: Parameters = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Run a worker. Workers, on any host, divide the subjects between them."""
    import asyncio

    from sib.client.client import Client
    from sib.client.worker import jobs
    from sib.configuration import configure

    chosen = configure(config, {"processors": names, "parameters": parameters_in(parameter)})
    work = jobs({"processors": names, "parameters": chosen.parameters}).values()

    async def serve() -> None:
        async with Client(url, token=token, patience_s=None) as sib:
            await asyncio.gather(*(job(sib) for job in work))

    run_until_stopped(serve())


@kp.command()
def retry(name: Name, url: Url = None, token: Token = None) -> None:
    """Give a processor again the events on which it failed."""
    retried = _call("POST", f"/{quote(name, safe='')}/retry", url, token)["retried"]
    print(f"{retried} events are back in its inbox")


@kp.command()
def remove(name: Name, url: Url = None, token: Token = None) -> None:
    """Forget a retired processor's inbox and state. Its results stay."""
    _call("DELETE", f"/{quote(name, safe='')}", url, token)


def _call(method: str, path: str, url: str | None, token: str | None) -> Any:
    path = f"/api/processors{path}"
    return json.loads(with_client(url, token, lambda sib: sib._connection.request(method, path)))
