"""Serves each alarm as a CAP message, and an Atom feed that lists them."""

import os
import re
from datetime import timedelta
from urllib.parse import urlencode
from xml.etree.ElementTree import Element

from fastapi import Request, Response

from adapters.cap.message import add, alert, identifier, serialised
from ontology import Alarm, Patient, Station, subject_iri
from sib import NotFound
from sib.web import Caller, Pages

pages = Pages("adapters.cap")
_CAP, _ATOM = "application/cap+xml", "application/atom+xml"
_ALL_CLEAR_SHOWN = timedelta(days=1)
_CURRENT = """SELECT ?alarm { GRAPH ?g { ?alarm a sib:Alarm
    FILTER NOT EXISTS { ?alarm sib:end ?end FILTER(?end < $since) }
    FILTER NOT EXISTS { ?alarm sib:origin ?origin FILTER(?origin != "live") } } }"""


@pages.router.get("/api/cap", response_class=Response)
async def feed(request: Request, sib: Caller) -> Response:
    """List the live alarms that are open or ended within a day, newest first, as an Atom feed."""
    now = await sib.now()
    rows = await sib.query(_CURRENT, since=now - _ALL_CLEAR_SHOWN)
    alarms = [alarm for row in rows if (alarm := await sib.get(Alarm, row["alarm"]))]
    root = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    add(root, "id", request.url)
    add(root, "title", "Sibilla alarms")
    add(root, "updated", now.isoformat(timespec="seconds"))
    add(add(root, "author"), "name", _sender(request))
    add(root, "link", rel="self", href=str(request.url))
    for alarm in sorted(alarms, key=lambda alarm: alarm.end or alarm.start, reverse=True):
        entry = add(root, "entry")
        add(entry, "id", f"urn:sibilla:cap:{identifier(alarm)}")
        add(entry, "title", alarm.message)
        add(entry, "updated", (alarm.end or alarm.start).isoformat(timespec="seconds"))
        address = f"{request.base_url}api/cap/alert?{urlencode({'iri': alarm.iri})}"
        add(entry, "link", rel="alternate", type=_CAP, href=address)
    return Response(serialised(root), media_type=_ATOM)


@pages.router.get("/api/cap/alert", response_class=Response)
async def one_alert(request: Request, sib: Caller, iri: str) -> Response:
    """Return an alarm's current state in CAP 1.2."""
    alarm, subject = await sib.get(Alarm, iri), None
    if alarm is None:
        raise NotFound(f"there is no alarm <{iri}>")
    if alarm.subject:
        home = subject_iri(alarm.subject)
        subject = await sib.get(Patient, home) or await sib.get(Station, home)
    return Response(serialised(alert(alarm, subject, _sender(request))), media_type=_CAP)


def _sender(request: Request) -> str:
    sender = os.environ.get("SIB_CAP_SENDER") or f"sibilla@{request.url.hostname}"
    return re.sub(r"[\s,<&]", "_", sender)
