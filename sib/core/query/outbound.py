"""Outbound HTTP for SERVICE and LOAD, allowed only to the hosts that the operator lists."""

import re
import time
import urllib.request
from collections.abc import Iterable
from http.client import HTTPException
from typing import Any
from urllib.parse import urlsplit

from pyoxigraph import Quad, RdfFormat

from sib.base.sparql import Where
from sib.core.limits import Limits
from sib.core.query.documents import decoded, read_document
from sib.errors import BadInput, Forbidden, LimitExceeded

# Strict, so that no other parser can find another host in it: no user name, backslash or escape.
_URL = re.compile(r"(https?)://([a-z0-9._-]+|\[[0-9a-f:.]+\])(?::([0-9]{1,5}))?(?:[/?#].*)?", re.I)
_HOST = re.compile(r"([a-z0-9._-]+|\[[0-9a-f:.]+\])(:[0-9]{1,5})?")
_ACCEPT = "text/turtle, application/n-triples, application/rdf+xml;q=0.8, application/ld+json;q=0.7"


class Outbound:
    """An allow-list of hosts. Each is `name`, for any port, or `name:port`."""

    def __init__(self, hosts: Iterable[str], limits: Limits) -> None:
        self._hosts = {host.lower() for host in hosts}
        self._limits = limits
        for host in self._hosts:
            if not _HOST.fullmatch(host):
                raise BadInput(
                    f"the outbound host {host!r} must look like example.org or host:8080"
                )

    def check_services(self, where: Where) -> None:
        """Check each SERVICE. Oxigraph follows no redirect, so it calls only these hosts."""
        for target in where.services:
            self.check("SERVICE", target)

    def check(self, verb: str, url: str | None) -> None:
        if not self._hosts:
            raise Forbidden(
                f"{verb} is off, since it makes the broker call other hosts: "
                "the operator can list some with --outbound-host"
            )
        if url is None:
            raise Forbidden(f"{verb} needs an IRI, not a variable, so that its host can be checked")
        if found := _URL.fullmatch(url.lower()):
            scheme, host, port = found.groups()
            if self._hosts & {host, f"{host}:{port or (443 if scheme == 'https' else 80)}"}:
                return
        raise Forbidden(
            f"{verb} may not call <{url[:200]}>: the operator can list it with --outbound-host"
        )

    def fetch(self, url: str) -> list[Quad]:
        """Download and parse a document, blocking. Redirects are followed only to listed hosts."""
        self.check("LOAD", url)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), _Redirects(self))
        seconds, most = self._limits.query_seconds, self._limits.body_bytes
        deadline, body = time.monotonic() + seconds, bytearray()
        try:
            request = urllib.request.Request(url, headers={"Accept": _ACCEPT})
            with opener.open(request, timeout=seconds) as response:
                while piece := response.read1(1 << 20):
                    body += piece
                    if len(body) > most or time.monotonic() > deadline:
                        raise LimitExceeded(
                            f"<{url}> is over {most >> 20} MiB or takes over {seconds:g} s: "
                            "load it in parts"
                        )
                if response.length:
                    raise HTTPException("it was cut short")
        except (OSError, HTTPException, ValueError, OverflowError) as error:
            raise BadInput(f"<{url}> cannot be loaded: {error}") from None
        format_ = _format(response.headers.get_content_type(), response.url)
        text = decoded(bytes(body), response.headers.get_content_charset())
        return read_document(text, format_, response.url)


class _Redirects(urllib.request.HTTPRedirectHandler):
    def __init__(self, outbound: Outbound) -> None:
        self._outbound = outbound

    def redirect_request(self, *arguments: Any, **options: Any) -> urllib.request.Request | None:
        self._outbound.check("LOAD", arguments[-1])
        return super().redirect_request(*arguments, **options)


def _format(media_type: str, url: str) -> RdfFormat:
    declared = None if media_type == "text/plain" else RdfFormat.from_media_type(media_type)
    format_ = declared or RdfFormat.from_extension(urlsplit(url).path.rpartition(".")[2])
    if format_ is None and media_type != "text/plain":
        raise BadInput(f"<{url}> is {media_type}, which is no RDF format")
    return format_ or RdfFormat.TURTLE
