"""Parses a request's address and query parameters."""

from datetime import datetime
from typing import Annotated
from urllib.parse import parse_qs

from pydantic import AwareDatetime, BeforeValidator
from starlette.requests import Request

from sib.base.rdf import named_node
from sib.errors import BadInput
from sib.protocols.http.requests import utf8

Parameters = dict[str, list[str]]
Moment = Annotated[AwareDatetime, BeforeValidator(datetime.fromisoformat)]
"""An ISO 8601 time. Pydantic alone would read 20260131 as seconds since 1970."""


def form_fields(encoded: bytes) -> Parameters:
    try:
        return parse_qs(utf8(encoded), keep_blank_values=True, errors="strict") if encoded else {}
    except UnicodeDecodeError:
        raise BadInput("a parameter is not UTF-8: percent-encode its UTF-8 bytes") from None


def requested_iri(request: Request) -> str:
    """The address as the client spelled it, without its query."""
    origin = f"{request.scope['scheme']}://{request.headers.get('host', 'localhost')}"
    return named_node(origin + utf8(request.scope["raw_path"])).value
