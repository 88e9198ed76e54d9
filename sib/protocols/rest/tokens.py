"""The routes behind `sib token`."""

import re
from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Response
from pydantic import BaseModel, ConfigDict, Field

from ontology import subject_id, subject_iri
from sib.base.rdf import named_node
from sib.core.auth.audit import Action
from sib.core.grants import Grant, Role
from sib.errors import BadInput
from sib.protocols.http.requests import TheBroker, TheGrant


async def only_admins(grant: TheGrant) -> None:
    grant.require(Role.ADMIN)


router = APIRouter(prefix="/api/tokens", dependencies=[Depends(only_admins)])
_PATTERN = re.compile(r"[*?%,;]|\[.*\]")
Names = Annotated[list[str], Field(max_length=100_000)]


class CredentialRequest(BaseModel):
    # A misspelt field must not give a credential other than the one meant.
    model_config = ConfigDict(extra="forbid")

    name: str
    role: Role
    subjects: Names = []
    graphs: Names = Field([], description="Other graphs, by IRI; `default` is the default graph.")
    all_subjects: bool = False
    password: str | None = Field(None, description="Makes a console login instead of a token.")
    replace: bool = Field(False, description="Revokes a credential of the same name.")


class Created(BaseModel):
    name: str
    token: str | None
    not_enrolled: list[str] = Field(description="Granted subjects that the space does not have.")


class Listed(BaseModel):
    name: str
    role: Role
    kind: Literal["token", "login"]
    all_subjects: bool
    subjects: list[str]
    graphs: list[str]
    created: datetime


@router.post("", status_code=201)
async def create_token(
    broker: TheBroker, admin: TheGrant, wanted: CredentialRequest, response: Response
) -> Created:
    """Create a token or a login. The token is shown only once: the broker keeps its hash."""
    grant, token = Grant(wanted.name, wanted.role, _graphs(wanted)), None
    unknown = [
        id_ for id_ in wanted.subjects if not broker.stores.graph.has_graph(subject_iri(id_))
    ]
    for pattern in filter(_PATTERN.search, unknown):
        raise BadInput(
            f"no subject has the id {pattern[:80]!r}, and a grant takes no wildcard or list: "
            "name each subject, or grant all subjects"
        )
    if wanted.password is None:
        token = await broker.credentials.create(grant, replace=wanted.replace)
    else:
        await broker.credentials.create_login(grant, wanted.password, replace=wanted.replace)
    broker.audit.note(admin.name, Action.CREATED, grant.name)
    response.headers["Cache-Control"] = "no-store"
    return Created(name=grant.name, token=token, not_enrolled=unknown)


@router.get("")
async def list_tokens(broker: TheBroker) -> list[Listed]:
    return [
        Listed(
            name=each.grant.name,
            role=each.grant.role,
            kind="login" if each.is_login else "token",
            all_subjects=each.grant.graphs is None,
            subjects=sorted(filter(None, map(subject_id, each.grant.graphs or ()))),
            graphs=sorted(g or "default" for g in each.grant.graphs or () if not subject_id(g)),
            created=each.created,
        )
        for each in broker.credentials.listed()
    ]


@router.delete("/{name}")
async def revoke_token(broker: TheBroker, admin: TheGrant, name: str) -> dict[str, str]:
    """Revoke a credential, and end its sessions, subscriptions and polls."""
    await broker.credentials.revoke(name)
    broker.audit.note(admin.name, Action.REVOKED, name)
    return {"revoked": name}


def _graphs(wanted: CredentialRequest) -> frozenset[str] | None:
    if not wanted.subjects and not wanted.graphs:
        if wanted.all_subjects or wanted.role is Role.ADMIN:
            return None
        raise BadInput("say whom it may reach: name its subjects, or grant all subjects")
    if wanted.all_subjects:
        raise BadInput("either name its subjects and graphs or grant all subjects, not both")
    try:
        graphs = ["" if graph == "default" else named_node(graph).value for graph in wanted.graphs]
        return frozenset((*graphs, *map(subject_iri, wanted.subjects)))
    except ValueError as error:
        raise BadInput(str(error)) from None
