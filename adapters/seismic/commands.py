"""`sib seismic`."""

from pathlib import Path
from typing import Annotated

import typer

from sib.options import Token, Url, print_table

seismic = typer.Typer(help="Run and describe seismic stations.", no_args_is_help=True)

Id = Annotated[str, typer.Argument(metavar="STATION", help="Its id, such as IV.MODE.")]
Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="For the spool. [default: under ~/.local/state/sibilla]"),
]
Inventories = Annotated[
    list[Path] | None,
    typer.Option("--inventory", metavar="FILE.xml", help="StationXML; repeatable."),
]


@seismic.command()
def seedlink(
    server: Annotated[str, typer.Argument(metavar="HOST[:PORT]", help="The SeedLink server.")],
    stations: Annotated[
        list[str], typer.Argument(metavar="NET.STA[:CHANNELS]...", help="Such as 'IV.MODE:HN?'.")
    ],
    inventories: Inventories = None,
    data: Data = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Follow stations of a SeedLink server."""
    from adapters.seismic.live import links, runner
    from adapters.seismic.live.seedlink import selection
    from sib import Client

    wanted, client = [*map(selection, stations)], Client(url, token=token, patience_s=0)
    folder = data or runner.default_folder(client.url, server, sorted(stations))
    runner.run_link(
        lambda feed: links.follow_seedlink(feed, server, wanted, folder),
        client,
        folder,
        inventories or (),
    )


@seismic.command()
def shake(
    listen: Annotated[str, typer.Argument(metavar="HOST[:PORT]", help="Such as 0.0.0.0:8888.")],
    subject: Annotated[str, typer.Option(help="The station's id, such as AM.R24FA.")],
    sender: Annotated[str | None, typer.Option(help="Take packets only from this IP.")] = None,
    inventories: Inventories = None,
    data: Data = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Listen for a Raspberry Shake's UDP packets."""
    from adapters.seismic.live import links, runner
    from adapters.seismic.stations import checked_id
    from sib import Client

    code, client = checked_id(subject), Client(url, token=token, patience_s=0)
    runner.run_link(
        lambda feed: links.follow_shake(feed, listen, code, sender),
        client,
        data or runner.default_folder(client.url, code),
        inventories or (),
    )


@seismic.command()
def openeew(
    broker: Annotated[
        str,
        typer.Argument(metavar="mqtt://HOST[:PORT]", envvar="SIB_MQTT", help="The MQTT broker."),
    ],
    topic: Annotated[str, typer.Option(help="Where the packets are published.")],
    devices: Annotated[
        Path | None,
        typer.Option(
            "--inventory", metavar="FILE.json", help="OpenEEW's list of device locations."
        ),
    ] = None,
    vertical: Annotated[str, typer.Option(help="The vertical axis: x, y or z.")] = "x",
    data: Data = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Follow OpenEEW sensors on an MQTT broker."""
    import socket

    from adapters.seismic.formats.openeew import check_axis, is_device_list, read_sites
    from adapters.seismic.live import links, runner
    from sib import BadInput, Client

    check_axis(vertical)
    if devices and not is_device_list(devices):
        raise BadInput(f"{devices} must be a JSON list of device_id, latitude and longitude")
    sites, client = read_sites([devices] if devices else []), Client(url, token=token, patience_s=0)
    folder = data or runner.default_folder(client.url, broker.rpartition("@")[2], topic)
    session = runner.default_folder(socket.gethostname(), folder.resolve()).name
    runner.run_link(
        lambda feed: links.follow_openeew(feed, broker, topic, sites, vertical, session, folder),
        client,
        folder,
    )


@seismic.command()
def station(
    id_: Id,
    name: Annotated[str | None, typer.Option(help="As pages and alarms show it.")] = None,
    position: Annotated[str | None, typer.Option(metavar="LAT,LON", help="In degrees.")] = None,
    channel: Annotated[
        list[str] | None, typer.Option(help="A channel to calibrate, such as ENZ; repeatable.")
    ] = None,
    sensitivity: Annotated[float | None, typer.Option(help="In counts per --unit.")] = None,
    unit: Annotated[str | None, typer.Option(help="Such as m/s2, g or m/s.")] = None,
    sensor: Annotated[str | None, typer.Option(help="The sensor's model.")] = None,
    since: Annotated[
        str | None, typer.Option(help="When this calibration began. [default: always]")
    ] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Place or calibrate a station, and list its channels."""
    from adapters.seismic import stations
    from sib import BadInput, BlockingClient

    if len({bool(channel), sensitivity is not None, unit is not None}) > 1 or (
        (sensor or since) and not channel
    ):
        raise BadInput("a calibration needs --channel, --sensitivity and --unit together")
    with BlockingClient(url, token=token, patience_s=3) as sib:
        records = stations.station_update(sib, id_, name, position, enrol=bool(channel))
        if channel and sensitivity is not None and unit is not None:
            records += stations.calibration_epochs(
                sib, id_, channel, sensitivity, unit, sensor, since
            )
        if records:
            sib.publish(*records)
        print_table(*stations.channel_table(sib, id_))


@seismic.command()
def qualify(
    id_: Id,
    reference: Annotated[str, typer.Option(help="The station whose earthquakes to try it on.")],
    since: Annotated[
        str | None,
        typer.Option(help="The start of its noise. [default: 30 minutes before the end]"),
    ] = None,
    until: Annotated[str | None, typer.Option(help="The end of its noise. [default: now]")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Ask for a station's sensor to be graded. The answer appears on the station's page."""
    from datetime import timedelta
    from urllib.parse import urlencode

    from adapters.seismic import stations
    from ontology.seismic import QualificationRequest
    from sib import BadInput, BlockingClient

    with BlockingClient(url, token=token, patience_s=3) as sib:
        for each in (id_, reference):
            stations.station_update(sib, each, None, None, enrol=False)
        end = stations.parse_time(until) if until else sib.now()
        start = stations.parse_time(since) if since else end - timedelta(minutes=30)
        if not timedelta(seconds=30) <= end - start <= timedelta(hours=2):
            raise BadInput("from --since to --until must be 30 seconds to 2 hours of noise")
        sib.publish(QualificationRequest(subject=id_, reference=reference, start=start, end=end))
        print(f"The answer will be at {sib.url}/subject?{urlencode({'id': id_})}")
