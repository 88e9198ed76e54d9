"""The broker's settings."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sib.base import plugins
from sib.core.cluster.settings import Cluster
from sib.core.limits import Limits
from sib.core.maintenance.retention import Retention
from sib.errors import BadInput


@dataclass(frozen=True, kw_only=True)
class Settings:
    data: Path = Path("sibilla-data")
    host: str = "127.0.0.1"
    port: int = 8000
    open: bool = False
    bare: bool = False
    tls_cert: Path | None = None
    tls_key: Path | None = None
    cors_origins: list[str] = field(default_factory=list)
    """The sites whose pages may call the broker."""
    outbound_hosts: list[str] = field(default_factory=list)
    """The only hosts that SERVICE and LOAD may call."""
    ssap_port: int | None = None
    ssap_graphs: list[str] = field(default_factory=list)
    """The graphs that Smart-M3 clients reach. They write to the first."""
    speed: float = 1.0
    """The clock's speed. Only tests and the demo change it."""
    processors: list[str] | None = None
    """Which of the installed ones to run; None for all."""
    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each processor's parameters, by its name."""
    disk_warning_mb: int = 2000
    """People are warned when the data folder's disk has less free."""
    limits: Limits = field(default_factory=Limits)
    cluster: Cluster = field(default_factory=Cluster)
    retention: Retention = field(default_factory=Retention)

    def __post_init__(self) -> None:
        for name, port in (("port", self.port), ("ssap_port", self.ssap_port or 0)):
            if not 0 <= port < 65_536:
                raise BadInput(f"{name} must be from 0 to 65535, not {port}")
        if self.disk_warning_mb < 0:
            raise BadInput("disk_warning_mb must be 0 (no warning) or more")
        installed = plugins.declared("processors")
        if unknown := {*(self.processors or ()), *self.parameters} - set(installed):
            raise BadInput(
                f"there is no processor {min(unknown)!r}; there are: {', '.join(installed)}"
            )
