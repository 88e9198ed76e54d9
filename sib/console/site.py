"""Mounts every installed package's pages."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI
from starlette.responses import FileResponse
from starlette.staticfiles import StaticFiles

from sib.base import plugins
from sib.web import Pages


def add_console(app: FastAPI) -> None:
    installed: list[Pages] = sorted(
        plugins.load_all("pages").values(), key=lambda pages: pages.package != __package__
    )
    app.state.menu = {label: path for pages in installed for label, path in pages.menu.items()}
    app.state.patient_links = dict(
        sorted(link for pages in installed for link in pages.patient_links.items())
    )
    app.state.panels = sorted(
        (panel for pages in installed for panel in pages._panels), key=lambda panel: panel.order
    )
    app.add_api_route("/static/plotly.js", _plotly, include_in_schema=False)
    for pages in installed:
        app.include_router(pages.router)
        app.state.error_forms.update(pages.errors)
    for package in dict.fromkeys(pages.package for pages in installed):
        if (static := _folder(package) / "static").is_dir():
            app.mount(f"/static/{package}", StaticFiles(directory=static))


def plotly_script() -> Path:
    return _folder("plotly") / "package_data" / "plotly.min.js"


async def _plotly() -> FileResponse:
    return FileResponse(plotly_script(), headers={"Cache-Control": "max-age=86400"})


def _folder(package: str) -> Path:
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(package)
    return Path(spec.origin).parent
