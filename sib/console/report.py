"""A report: findings in one HTML file that needs no network."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from sib.base.findings import Finding
from sib.console.site import plotly_script
from sib.errors import BadInput
from sib.protocols.http.rendering import environment


def write_report(path: Path, findings: Sequence[Finding]) -> None:
    static = files(__package__) / "static"
    page = environment.get_template("sib.console/report.html").render(
        findings=findings,
        style=(static / "console.css").read_text(encoding="utf-8"),
        scripts=[s.read_text(encoding="utf-8") for s in (plotly_script(), static / "figures.js")],
    )
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise BadInput(f"the report cannot be written to {path}: {error.strerror}") from None
