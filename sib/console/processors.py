"""The health of the knowledge processors."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from sib.protocols.http.rendering import page_response

router = APIRouter(include_in_schema=False)


@router.get("/processors")
async def processors(request: Request) -> HTMLResponse:
    return page_response(request, "sib.console/processors.html", {})
