"""`sib cluster`."""

import typer

from sib.cli.serve import Config, Data, LogAddress, Space, cluster_flags
from sib.errors import BadInput

cluster = typer.Typer(help="Set up brokers that share a log on NATS.", no_args_is_help=True)


@cluster.command()
def adopt(
    config: Config = None,
    data: Data = None,
    log: LogAddress = None,
    space: Space = None,
) -> None:
    """Move a stopped broker's data folder into a cluster, as a new space."""
    import asyncio

    from sib.core.cluster.log_selection import cluster_package
    from sib.server.configuration import configure

    settings = configure(config, {"data": data, "cluster": cluster_flags(log, space)})
    if not settings.cluster.log:
        raise BadInput("give the NATS servers with --log nats://host:4222")
    asyncio.run(cluster_package().adopt(settings.data, settings.cluster))
    print(f"{settings.data} is now in the space {settings.cluster.space!r}: serve it with --log")
