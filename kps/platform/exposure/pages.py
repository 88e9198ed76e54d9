"""The map page.

Its script subscribes with the visitor's rights, so it shows only what they may see.
"""

from fastapi import Request
from fastapi.responses import HTMLResponse

from sib.web import Pages

pages = Pages("kps.platform.exposure", menu={"Map": "/map"})


@pages.router.get("/map", include_in_schema=False)
async def map_page(request: Request) -> HTMLResponse:
    return pages.render(request, "map.html")
