"""The settings of a cluster's shared log."""

import re
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Cluster:
    log: list[str] = field(default_factory=list, repr=False)
    """The NATS servers, whose addresses may hold a password. With none, the log is embedded."""
    space: str = "default"
    replicas: int = 3
    credentials: Path | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9-]{1,40}", self.space):
            raise ValueError("space must be up to 40 letters, digits and hyphens")
        if not all(url.startswith(("nats://", "tls://")) for url in self.log):
            raise ValueError("log must look like nats://host:4222 or tls://host:4222")
        if self.replicas not in (1, 3, 5):
            raise ValueError("replicas must be 1, 3 or 5")
