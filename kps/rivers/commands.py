"""`sib river`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sib.options import Json, Token, Url, print_table, with_client

if TYPE_CHECKING:
    from sib import Client

river = typer.Typer(help="River gauges, their curves and yearbooks.", no_args_is_help=True)

Id = Annotated[str, typer.Argument(metavar="STATION", help="The station's id.", show_default=False)]
By = Annotated[str | None, typer.Option(help="Who decides this. [default: your login]")]
_LOCAL = "ISO 8601; the station's local time unless it has an offset."


def _place(position: str | None) -> dict[str, float]:
    from sib import BadInput

    if position is None:
        return {}
    try:
        latitude, longitude = map(float, position.split(","))
    except ValueError:
        raise BadInput(f"--position {position!r} must look like 43.6,13.5") from None
    return {"latitude": latitude, "longitude": longitude}


def _print_json(name: str, rows: list[dict[str, object]]) -> None:
    print(json.dumps({name: rows}, default=lambda time: time.isoformat()))


def _name(by: str | None) -> str:
    import getpass

    return by or getpass.getuser()


@river.command()
def station(
    id_: Id,
    name: Annotated[str | None, typer.Option(help="As pages and alarms show it.")] = None,
    river: Annotated[str | None, typer.Option(help="The river's name.")] = None,
    position: Annotated[str | None, typer.Option(metavar="LAT,LON", help="In degrees.")] = None,
    timezone: Annotated[str | None, typer.Option(help="Such as Europe/Rome.")] = None,
    datum: Annotated[float | None, typer.Option(help="Stage zero above sea level.")] = None,
    low_flow: Annotated[
        float | None, typer.Option(help="The stage below which flow is low.")
    ] = None,
    flood: Annotated[float | None, typer.Option(help="The stage from which it is a flood.")] = None,
    attention: Annotated[float | None, typer.Option(help="Raises a moderate alarm.")] = None,
    warning: Annotated[float | None, typer.Option(help="Raises a severe alarm.")] = None,
    danger: Annotated[float | None, typer.Option(help="Raises an extreme alarm.")] = None,
    rise: Annotated[float | None, typer.Option(help="The rise in an hour that is fast.")] = None,
    silence_s: Annotated[
        float | None, typer.Option(help="So long without a reading raises an alarm.")
    ] = None,
    radius: Annotated[float | None, typer.Option(help="How far its floods reach.")] = None,
    flood_area: Annotated[
        str | None, typer.Option(help="Or where they reach: a WKT POLYGON.")
    ] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Add a river gauge, or change what is given. Lengths are in metres."""
    from kps.rivers.operations.stations import save_station

    given = {
        "name": name,
        "river": river,
        **_place(position),
        "time_zone": timezone,
        "datum_m": datum,
        "low_flow_m": low_flow,
        "flood_m": flood,
        "attention_m": attention,
        "warning_m": warning,
        "danger_m": danger,
        "rise_m_per_h": rise,
        "silence_s": silence_s,
        "radius_m": radius,
        "flood_area": flood_area,
    }
    changes = {key: value for key, value in given.items() if value is not None}
    saved, gauge = with_client(url, token, lambda sib: save_station(sib, id_, changes))
    print(f"Saved the station {id_}.")
    if saved.position is None and gauge.flood_area is None:
        print("It has no position, so its floods will flag nobody: give --position.")


@river.command()
def sensor(
    id_: Id,
    device: Annotated[str | None, typer.Option(help="Its id. [default: any sensor]")] = None,
    height: Annotated[float | None, typer.Option(help="Over the gauge datum, in metres.")] = None,
    spare: Annotated[bool, typer.Option("--spare", help="Use it only where others fail.")] = False,
    since: Annotated[str | None, typer.Option(help=f"When it was moved: {_LOCAL}")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Say how a station's sensor is mounted."""
    from kps.rivers.operations.stations import mount

    with_client(url, token, lambda sib: mount(sib, id_, device, height, spare, since))
    print(f"Saved. It holds for {f'the readings since {since}' if since else 'all its readings'}.")


@river.command("list")
def list_gauges(json_: Json = False, url: Url = None, token: Token = None) -> None:
    """Show every gauge's state, the worst first."""
    from kps.rivers.operations.network import gauges

    found = with_client(url, token, gauges)
    if json_:
        return _print_json("gauges", found)
    if not found:
        return print("There is no river gauge yet: add one with `sib river station`.")
    rows: list[list[object]] = [
        [
            each["station"],
            ", ".join(filter(None, [each["flow"], each["alert"], each["silent"] and "silent"]))
            or None,
            None if each["stage"] is None else f"{each['stage']:.2f}",
            None if each["discharge"] is None else f"{each['discharge']:.5g}",
            each["measured"] and f"{each['measured']:%Y-%m-%d %H:%M}",
            ", ".join(each["to_do"]) or None,
        ]
        for each in found
    ]
    print_table(("station", "state", "stage (m)", "m³/s", "measured (UTC)", "to look at"), rows)


@river.command()
def curves(id_: Id, json_: Json = False, url: Url = None, token: Token = None) -> None:
    """List a station's curves and drafts."""
    from kps.rivers.operations import official, stations
    from kps.rivers.operations.workbench import Workbench

    async def read(sib: "Client") -> Workbench:
        return await Workbench.of(sib, (await stations.station_of(sib, id_)).id)

    bench = with_client(url, token, read)
    listed = [(term.record, term.end) for term in bench.terms] + [(d, None) for d in bench.drafts]
    rows: list[dict[str, object]] = [
        {
            "curve": official.short_name(curve),
            "status": curve.status.value,
            "since": curve.valid_from,
            "until": end,
            "method": curve.method,
            "note": curve.note,
        }
        for curve, end in listed
    ]
    if json_:
        _print_json("curves", rows)
    elif rows:
        print_table([*rows[0]], [[*row.values()] for row in rows])
    else:
        print("It has no curve yet: import gaugings at three stages or more, or an official curve.")


@river.command()
def confirm(
    id_: Id,
    curve: Annotated[str, typer.Argument(help="As `sib river curves` names it.")],
    since: Annotated[str | None, typer.Option(help=f"[default: as proposed] {_LOCAL}")] = None,
    publish: Annotated[bool, typer.Option("--publish", help="It can then never change.")] = False,
    by: By = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Put a curve in use, or publish it."""
    from kps.rivers.operations import official, stations

    async def work(sib: "Client") -> None:
        known = await stations.station_of(sib, id_)
        moment = stations.parse_time(known, since) if since else None
        chosen = await official.curve_named(sib, id_, curve)
        made = await official.confirm(sib, chosen, moment, _name(by), publish=publish)
        print(f"The curve is {made.status.value}, from {made.valid_from:%Y-%m-%d %H:%M} UTC.")

    with_client(url, token, work)


@river.command()
def validate(
    id_: Id,
    since: Annotated[str, typer.Option(help=_LOCAL)],
    until: Annotated[str, typer.Option(help="Not included.")],
    correction: Annotated[float, typer.Option(help="Metres to add to the raw stage.")] = 0,
    final_correction: Annotated[
        float | None, typer.Option(help="For a drift: the correction at the end.")
    ] = None,
    reject: Annotated[bool, typer.Option("--reject", help="The stages are worthless.")] = False,
    by: By = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Accept, correct or reject a period's stages. The raw ones are kept."""
    from kps.rivers.operations import stations

    added = correction, correction if final_correction is None else final_correction
    count = with_client(
        url,
        token,
        lambda sib: stations.validate(sib, id_, (since, until), _name(by), added, reject=reject),
    )
    print(f"{'Rejected' if reject else 'Validated'} {count:,} readings.")


@river.command()
def yearbook(
    id_: Id,
    year: Annotated[int, typer.Argument(help="In the station's time zone.")],
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Where to write it. [default: standard output]"),
    ] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Write a year's means and extremes as CSV."""
    from kps.rivers.operations import export
    from kps.rivers.operations.stations import station_of
    from sib import BadInput

    async def work(sib: "Client") -> str:
        return await export.yearbook(sib, (await station_of(sib, id_)).id, year)

    text = with_client(url, token, work)
    if output is None:
        return print(text.replace("\r\n", "\n"), end="")
    try:
        output.write_text(text, encoding="utf-8-sig", newline="")
    except OSError as error:
        raise BadInput(f"{output} cannot be written: {error.strerror}") from None
