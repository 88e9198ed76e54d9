"""The route behind `sib audit`."""

from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, Field

from ontology import subject_id
from sib.core.auth.audit import Action
from sib.protocols.http.parameters import Moment
from sib.protocols.http.requests import TheBroker, graph_of
from sib.protocols.rest.tokens import only_admins

router = APIRouter(prefix="/api/audit", dependencies=[Depends(only_admins)])
_FAR_FUTURE_S = 1e12


class AuditEntry(BaseModel):
    first: datetime
    last: datetime
    who: str
    action: Action
    target: str = Field(description="A subject's id, `*` for all, a graph, or a credential's name.")
    times: int


@router.get("")
async def read_audit(
    broker: TheBroker,
    subject: str | None = None,
    who: str | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    last: Annotated[int, Query(ge=1, le=100_000)] = 1000,
) -> list[AuditEntry]:
    """List who read or changed whose data, the newest first. Repeats in an hour are one entry."""
    entries = await broker.audit.entries(
        graph=None if subject is None else graph_of(subject),
        who=who,
        since=since.timestamp() if since else 0.0,
        until=until.timestamp() if until else _FAR_FUTURE_S,
        most=last,
    )
    return [
        AuditEntry(
            first=datetime.fromtimestamp(entry.first, UTC),
            last=datetime.fromtimestamp(entry.last, UTC),
            who=entry.who,
            action=entry.action,
            target=subject_id(entry.target) or entry.target,
            times=entry.times,
        )
        for entry in entries
    ]
