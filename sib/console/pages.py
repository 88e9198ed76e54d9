"""The console's own pages, gathered for its entry point."""

from sib.console import alarms, history, processors, provenance, readings, sparql, subjects, upload
from sib.web import Pages

pages = Pages(
    "sib.console",
    menu={"Overview": "/", "Alarms": "/alarms"},
    patient_links={"Enter readings": "/readings", "Upload": "/upload"},
)
for _module in (alarms, history, processors, provenance, readings, sparql, subjects, upload):
    pages.router.include_router(_module.router)
