"""Loads the links in $SIB_HOSPITAL_FILE. It holds secrets, so errors never quote a value."""

import os
import re
import ssl
import tomllib
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)

from adapters.common.validation import explain, iso_time
from adapters.hospital.fhir_ids import own_system
from adapters.hospital.hl7.messages import require_extra
from adapters.hospital.patients import system_of
from ontology import Patient, subject_iri
from sib import BadInput, read_text

VARIABLE = "SIB_HOSPITAL_FILE"
Party = Annotated[str, Field(max_length=20)]


class Link(BaseModel):
    """The settings of one `[[link]]` table."""

    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)

    name: Annotated[str, Field(min_length=1, max_length=60)]
    url: str
    patients: Annotated[tuple[str, ...], Field(min_length=1)]
    since: AwareDatetime | None = None
    identifier_system: str | None = None
    timeout_s: Annotated[float, Field(gt=0, le=600)] = 30
    retry_after_s: Annotated[float, Field(gt=0, le=300)] = 2
    ca_file: Path | None = None
    token: SecretStr | None = None
    token_url: str | None = None
    client_id: str | None = None
    client_secret: SecretStr | None = None
    scope: str | None = None
    sending_facility: Party = ""
    receiving_application: Party = ""
    receiving_facility: Party = ""

    @field_validator("since", mode="before")
    @classmethod
    def _in_utc_by_default(cls, value: object) -> datetime:
        since = iso_time(value)
        return since.replace(tzinfo=since.tzinfo or UTC)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        _check_url("url", self.url, ("https", "http", "mllps", "mllp"))
        client = (self.token_url, self.client_id, self.client_secret)
        if any(client) and (self.token or not all(client)):
            raise ValueError("give either token, or all of token_url, client_id and client_secret")
        if self.token_url:
            _check_url("token_url", self.token_url, ("https", "http"))
        if self.token and not re.fullmatch(r"[!-~]+", self.token.get_secret_value().strip()):
            raise ValueError("token must be the token alone, without the word Bearer")
        if not self.is_fhir and (self.token or any(client) or not urlsplit(self.url).port):
            raise ValueError(
                "an MLLP link needs a port, as in mllp://host:2575, and takes no token"
            )
        for patient in self.patients:
            subject_iri(patient)
        return self

    @property
    def is_fhir(self) -> bool:
        return self.url.lower().startswith("http")

    def ssl_context(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self.ca_file)

    def identifiers_of(self, patient: Patient) -> list[str]:
        """Return the patient's identifiers to send to this hospital, which may be none."""
        if system := self.identifier_system:
            return sorted(each for each in patient.identifiers if each.startswith(f"{system}|"))
        # Omit identifiers with no system: a hospital could match them to another patient.
        qualified = sorted(filter(system_of, patient.identifiers))
        return qualified or [f"{own_system()}:patient|{patient.id}"]


def _check_url(name: str, url: str, schemes: tuple[str, ...]) -> None:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or re.search(r"[@?#\s]", url):
        raise ValueError(
            f"{name} must be like {schemes[0]}://host/path, with no password or query; "
            f"its scheme may be {', '.join(schemes)}"
        )


def configured() -> list[Link]:
    """Return the configured links. Raise `BadInput` if the file is invalid."""
    if not (path := os.environ.get(VARIABLE)):
        return []
    try:
        return _links_in(read_text(Path(path)), Path(path).parent)
    except (BadInput, OSError) as error:
        raise BadInput(f"${VARIABLE} ({path}): {error}") from None


def _links_in(text: str, folder: Path) -> list[Link]:
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"\(at .*\)$", str(error))
        raise BadInput(
            f"it is not valid TOML {place[0] if place else ''}. "
            'Write values like "text", ["a", "b"], 2026-03-01 and \'C:\\path\''
        ) from None
    document = _plain_keys(document)
    tables = document.pop("link", [])
    tables = [tables] if isinstance(tables, dict) else tables
    if document or not isinstance(tables, list) or not text.strip():
        raise BadInput("it must hold [[link]] tables, and nothing else")
    links = [_link(table, number, folder) for number, table in enumerate(tables, 1)]
    if len({link.name for link in links}) < len(links):
        raise BadInput("two links have one name: give each its own")
    return links


def _plain_keys(table: dict[str, Any]) -> dict[str, Any]:
    """Normalise case and hyphens in keys, as the broker's settings do."""
    plain = {key.lower().replace("-", "_"): value for key, value in table.items()}
    if len(plain) < len(table):
        raise BadInput("a key is given in two spellings: keep one")
    return plain


def _link(table: object, number: int, folder: Path) -> Link:
    try:
        link = Link.model_validate(_plain_keys(table) if isinstance(table, dict) else table)
    except ValidationError as error:
        raise BadInput(f"link {number}: {explain(error)}") from None
    if not link.is_fhir:
        require_extra()
    if link.ca_file:
        link = link.model_copy(update={"ca_file": folder / link.ca_file})
        try:
            link.ssl_context()
        except OSError:
            raise BadInput(f"link {number}: ca_file must be a readable PEM file") from None
    return link
