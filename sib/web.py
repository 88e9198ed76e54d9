"""Lets a package add pages, panels and routes to the broker's port.

Declare a `Pages` under the entry point group `sibilla.pages`. Its Jinja templates are in the
package's `templates/` folder, and extend `sib.console/base.html`; its `static/` folder is served
at `/static/PACKAGE/`. A route's parameter annotated `Caller` gets a `Client` with the requester's
rights, and one annotated `Viewer` gets their name.
"""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request
from fastapi.responses import HTMLResponse, Response

from ontology import Subject
from sib.base.findings import Finding
from sib.client.client import Client
from sib.protocols.http.rendering import page_response
from sib.protocols.http.requests import TheBroker, TheGrant

__all__ = ["Caller", "Pages", "Viewer"]

Draw = Callable[[Client, Any, datetime, datetime], Awaitable[Finding | None]]


async def _caller(request: Request, broker: TheBroker, grant: TheGrant) -> AsyncIterator[Client]:
    with broker.credentials.temporary_token(grant) as token:
        async with Client(request.app.state.private_url, token=token, patience_s=2) as client:
            yield client


async def _viewer(grant: TheGrant) -> str:
    return grant.name


Caller = Annotated[Client, Depends(_caller)]
"""A route's parameter: a client with just the rights of whoever made the request."""
Viewer = Annotated[str, Depends(_viewer)]
"""A route's parameter: the name of whoever made the request."""


@dataclass(frozen=True)
class Panel:
    title: str
    kind: type[Subject]
    order: int
    draw: Draw


class Pages:
    """A package's routes, menu entries and panels. Add routes to its FastAPI `router`.

    Args:
        package: The dotted name of the package that holds `templates/` and `static/`.
        menu: The path of each entry to add to the console's menu, by label.
        patient_links: The same for the top of each patient's page. `?subject=ID` is appended.
        errors: For a path and all below it, a function from an error's status and message to the
            response.
    """

    def __init__(
        self,
        package: str,
        *,
        menu: Mapping[str, str] | None = None,
        patient_links: Mapping[str, str] | None = None,
        errors: Mapping[str, Callable[[int, str], Response]] | None = None,
    ) -> None:
        self.package = package
        self.errors = dict(errors or {})
        self.menu = dict(menu or {})
        self.patient_links = dict(patient_links or {})
        self.router = APIRouter(dependencies=[Depends(_viewer)])
        """Its routes refuse whoever has no credential."""
        self._panels: list[Panel] = []

    def panel(self, title: str, kind: type[Subject], *, order: int = 50) -> Callable[[Draw], Draw]:
        """Register `draw(client, subject, since, until)` as a panel on subjects' pages.

        It returns a `Finding`, or None when it has nothing to show.

        Args:
            title: The panel's heading.
            kind: The class of subject whose pages show it.
            order: Panels with a lower number come first.
        """

        def add(draw: Draw) -> Draw:
            self._panels.append(Panel(title, kind, order, draw))
            return draw

        return add

    def render(self, request: Request, template: str, /, **values: object) -> HTMLResponse:
        """Render one of the package's templates with these values, all of them escaped."""
        return page_response(request, f"{self.package}/{template}", values)
