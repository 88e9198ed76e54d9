"""`sib enrol` and `sib devices`."""

import json
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sib.options import Json, Token, Url, print_table, printable, with_client

if TYPE_CHECKING:
    from adapters.enrolment.entries import SubjectEntry
    from sib import Client

enrol = typer.Typer(help="Enrol or edit a patient, a station or a device.", no_args_is_help=True)
devices = typer.Typer(help="List devices, and say who has them.", no_args_is_help=True)

Id = Annotated[str, typer.Argument(help="The service's own code for it.")]
DeviceName = Annotated[str, typer.Argument(help="Its id, serial number or MAC address.")]
Edit = Annotated[
    bool, typer.Option("--edit", help="Change one that is enrolled. An empty value clears a field.")
]
Position = Annotated[
    str | None, typer.Option(metavar="LAT,LON", help="In degrees, such as 43.616,13.519.")
]
Zone = Annotated[
    str | None,
    typer.Option("--timezone", metavar="ZONE", help="Such as Europe/Rome. [default: UTC]"),
]
Since = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="Such as 2026-01-31T08:00, in the subject's zone. [default: now]"
    ),
]
Until = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Not included. [default: until someone else had it]"),
]
Name = Annotated[str | None, typer.Option(help="As the console shows it.")]


@enrol.command()
def patient(
    id: Id,
    name: Annotated[
        str | None, typer.Option(help="As the console shows it. [default: given and family name]")
    ] = None,
    given_name: Annotated[str | None, typer.Option(help="All the given names.")] = None,
    family_name: Annotated[str | None, typer.Option(help="The surname.")] = None,
    identifier: Annotated[
        list[str] | None,
        typer.Option(metavar="SYSTEM|VALUE", help="Such as a hospital's number; repeatable."),
    ] = None,
    birth_date: Annotated[str | None, typer.Option(help="Such as 1941-03-27.")] = None,
    gender: Annotated[str | None, typer.Option(help="female, male, other or unknown.")] = None,
    phone: Annotated[str | None, typer.Option(help="The number to call in an alarm.")] = None,
    position: Position = None,
    zone: Zone = None,
    edit: Edit = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Enrol a patient."""
    from adapters.enrolment.entries import PatientEntry

    fields = _given(
        name=name,
        given_name=given_name,
        family_name=family_name,
        birth_date=birth_date,
        gender=gender and gender.lower(),
        phone=phone,
        time_zone=zone,
    )
    if identifier:
        fields["identifiers"] = [*filter(None, identifier)]
    _enrol(PatientEntry.of(id=id, **fields, **_position(position)), edit, url, token)


@enrol.command()
def station(
    id: Id,
    name: Name = None,
    position: Position = None,
    elevation: Annotated[str | None, typer.Option(help="Metres above sea level.")] = None,
    zone: Zone = None,
    edit: Edit = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Enrol a river or seismic station."""
    from adapters.enrolment.entries import StationEntry

    fields = _given(name=name, elevation_m=elevation, time_zone=zone)
    _enrol(StationEntry.of(id=id, **fields, **_position(position)), edit, url, token)


@enrol.command()
def device(
    id: Annotated[
        str | None,
        typer.Argument(
            help="The service's own code for it. [default: its MAC address or serial number]"
        ),
    ] = None,
    kind: Annotated[str | None, typer.Option(help="ble, zephyr, nonin, aandd or mqtt.")] = None,
    mac: Annotated[str | None, typer.Option(help="Its MAC address.")] = None,
    serial_number: Annotated[str | None, typer.Option(help="Its serial number.")] = None,
    model: Annotated[str | None, typer.Option(help="Such as BioHarness 3.")] = None,
    manufacturer: Annotated[str | None, typer.Option(help="Such as Zephyr.")] = None,
    port: Annotated[
        str | None, typer.Option("--serial-port", help="On the gateway, such as /dev/rfcomm0.")
    ] = None,
    settings: Annotated[
        str | None, typer.Option(help="Further settings, such as an MQTT mapping: JSON, or a file.")
    ] = None,
    subject: Annotated[
        str | None, typer.Option(metavar="ID", help="Also hand it to this subject.")
    ] = None,
    since: Since = None,
    edit: Edit = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Add a device to the inventory."""
    from adapters.enrolment import inventory, subjects
    from adapters.enrolment.entries import AssignmentEntry, DeviceEntry
    from sib import BadInput

    if since and not subject:
        raise BadInput("--since needs a --subject")
    fields = _given(
        kind=kind and kind.lower(),
        mac_address=mac,
        serial_number=serial_number,
        model=model,
        manufacturer=manufacturer,
    )

    async def work(sib: "Client") -> None:
        from sib.packs import load_packs

        await load_packs(sib)  # a mapping may name a pack's property
        name = id or mac or serial_number
        if subject:  # checked first, so that a typo leaves nothing half done
            AssignmentEntry.of(device=name, subject=subject, since=since)
            await subjects.find(sib, subject)
        if port or settings is not None:
            before = await inventory.find(sib, name) if edit and name else None
            kept = (before and before.connection) or {}
            if settings is not None:
                kept = {key: kept[key] for key in kept.keys() & {"port"}} | _settings(settings)
            fields["connection"] = kept | ({"port": port} if port else {})
        entry = DeviceEntry.of(id=name if edit else id, **fields)
        enrolled = await inventory.enrol(sib, entry, edit=edit)
        print(f"{'Changed' if edit else 'Enrolled'} the device {printable(enrolled.id)}.")
        if subject:
            await _assign(sib, device=enrolled.id, subject=subject, since=since)

    with_client(url, token, work)


@devices.command("list")
def list_devices(as_json: Json = False, url: Url = None, token: Token = None) -> None:
    """Show the inventory, and who has each device."""
    from adapters.enrolment import inventory

    listed = with_client(url, token, inventory.listed)
    if as_json:
        print(json.dumps({"devices": listed}, default=datetime.isoformat))
    else:
        keys = ("id", "kind", "model", "mac_address", "serial_number")
        columns = ("device", "kind", "model", "MAC address", "serial number", "now with")
        rows = (
            [*(each[key] for key in keys), each["subject"] or ("(in use)" * each["in_use"] or None)]
            for each in listed
        )
        print_table(columns, rows)


@devices.command()
def assign(
    device: DeviceName,
    subject: Annotated[str, typer.Argument(help="The patient's or station's id.")],
    since: Since = None,
    until: Until = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Hand a device over, or correct who had it. Its readings follow."""
    with_client(
        url, token, lambda s: _assign(s, device=device, subject=subject, since=since, until=until)
    )


@devices.command()
def release(
    device: DeviceName,
    since: Since = None,
    until: Until = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Take a device back, or say that nobody had it for a period."""
    with_client(
        url, token, lambda s: _assign(s, device=device, subject=None, since=since, until=until)
    )


@devices.command()
def waiting(as_json: Json = False, url: Url = None, token: Token = None) -> None:
    """Show the readings that are not yet assigned to anyone."""
    from adapters.enrolment import inventory

    found = with_client(url, token, inventory.waiting)
    if as_json:
        print(json.dumps({"waiting": [vars(each) for each in found]}, default=datetime.isoformat))
    else:
        keys = ("device", "readings", "samples", "first", "last")
        print_table(keys, ([getattr(each, key) for key in keys] for each in found))


async def _assign(sib: "Client", **fields: object) -> None:
    from adapters.enrolment import inventory
    from adapters.enrolment.entries import AssignmentEntry

    entry = AssignmentEntry.of(**fields)
    before = await inventory.assignments_of(sib, entry.device)
    after = await inventory.assign(sib, entry)
    if after == before:
        print("Nothing changed: that is what the record already says.")
    rows = ((each.subject, each.start, each.end) for each in after)
    print_table(("with", "from", "until"), rows)


def _enrol(entry: "SubjectEntry", edit: bool, url: str | None, token: str | None) -> None:
    from adapters.enrolment import subjects

    subject = with_client(url, token, lambda sib: subjects.enrol(sib, entry, edit=edit))
    print(f"{'Changed' if edit else 'Enrolled'} {printable(subject.id)}.")


def _given(**options: str | None) -> dict[str, Any]:
    return {name: value or None for name, value in options.items() if value is not None}


def _position(text: str | None) -> dict[str, Any]:
    from sib import BadInput

    if text is None:
        return {}
    if text and text.count(",") != 1:
        raise BadInput("write --position as LAT,LON with points for decimals: 43.616,13.519")
    latitude, _, longitude = text.partition(",")
    return _given(latitude=latitude.strip(), longitude=longitude.strip())


def _settings(given: str) -> dict[str, Any]:
    from sib import BadInput, read_text

    def refuse(constant: str) -> None:
        raise ValueError(f"{constant} is no number")

    is_inline = given.lstrip()[:1] in ("{", "[", "")
    text = (given.strip() or "{}") if is_inline else read_text(Path(given))
    try:
        return {**json.loads(text, parse_constant=refuse)}
    except (ValueError, TypeError, RecursionError) as error:
        reason = error if text.strip() else "it is empty"
        named = "--settings" if is_inline else given
        raise BadInput(f"{named} must hold a JSON object: {reason}") from None
