"""The links' page in the console, and the same as JSON."""

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from adapters.hospital.overview import Overview, overview
from adapters.hospital.push import outbox
from sib import BadInput
from sib.web import Caller, Pages

pages = Pages("adapters.hospital", menu={"Hospitals": "/hospitals"})


@pages.router.get("/hospitals", include_in_schema=False)
async def links_page(request: Request, sib: Caller) -> Response:
    return pages.render(request, "links.html", **vars(await overview(sib)))


@pages.router.post("/hospitals", include_in_schema=False)
async def act(request: Request, sib: Caller) -> Response:
    form = {name: str(value) for name, value in (await request.form()).items()}
    if "discard" in form:
        if found := await outbox.refused(sib, iri=form["discard"]):
            await sib.withdraw(found[0].iri)
    elif "link" in form or "message" in form:
        await resend(sib, form.get("link"), form.get("message"))
    else:
        raise BadInput("say which link's messages, or which message, to send again")
    return RedirectResponse("/hospitals", 303)


@pages.router.get("/api/hospitals")
async def hospital_links(sib: Caller) -> Overview:
    """Return each link's state and backlog, and the newest refused messages."""
    return await overview(sib)


@pages.router.post("/api/hospitals/resend")
async def resend(
    sib: Caller, link: str | None = None, message: str | None = None
) -> dict[str, int]:
    """Queue refused messages again: all of them, a link's, or one."""
    return {"queued": await outbox.send_again(sib, link, message)}
