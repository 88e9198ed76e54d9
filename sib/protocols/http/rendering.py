"""Fills templates. A template is named `PACKAGE/FILE`, and all that it shows is escaped."""

import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, FunctionLoader, StrictUndefined
from starlette.requests import Request
from starlette.responses import HTMLResponse

from sib.base.findings import Link, cell_text

_HEADERS = {
    # Plotly sets styles, and makes images of figures; no script may come from the page itself.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "frame-ancestors 'none'; base-uri 'none'; form-action 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _source(name: str) -> str:
    package, _, file = name.partition("/")
    return (files(package) / "templates" / file).read_text(encoding="utf-8")


def _figure_data(figure: Any) -> Any:
    from plotly.io.json import to_json_plotly

    data = json.loads(to_json_plotly(figure))
    data.get("layout", {}).pop("template", None)  # the console gives every figure one look
    return data


def _address(path: str, **parameters: object) -> str:
    return f"{path}?{urlencode(parameters)}"


environment = Environment(
    loader=FunctionLoader(_source),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
environment.filters |= {"cell": cell_text, "figure_data": _figure_data, "with_query": _address}
environment.tests["link"] = lambda cell: isinstance(cell, Link) and cell.path.startswith("/")


def page_response(
    request: Request, template: str, values: Mapping[str, object], status: int = 200
) -> HTMLResponse:
    page = environment.get_template(template).render(
        request=request, menu=request.app.state.menu, **values
    )
    return HTMLResponse(page, status, _HEADERS)
