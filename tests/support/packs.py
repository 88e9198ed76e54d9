"""Packs for tests."""

from contextlib import asynccontextmanager

from ontology import PREFIXES
from ontology.documents import use_packs
from sib.core.broker import Broker
from sib.core.grants import ANYONE, SYSTEM
from sib.core.pack_service import PackService
from sib.core.writes.draft import Write

EX = "https://example.org/care#"
PROLOGUE = " ".join(f"PREFIX {name}: <{iri}>" for name, iri in {**PREFIXES, "ex": EX}.items())


def pack(body, name="care"):
    """The body starts on line 2."""
    return f"{PROLOGUE} <https://example.org/{name}> a owl:Ontology .\n{body}"


class Space:
    """A broker in this process, with its packs."""

    def __init__(self, broker):
        self.broker, self.packs = broker, PackService(broker)

    async def add(self, body, name="care", **options):
        return await self.packs.add(pack(body, name), SYSTEM, **options)

    async def update(self, text, grant=ANYONE):
        await self.broker.write(Write(self.broker.update_steps(f"{PROLOGUE} {text}"), grant))

    def ask(self, pattern):
        store = self.broker.stores.graph.store
        return bool(store.query(f"{PROLOGUE} ASK {{ {pattern} }}", use_default_graph_as_union=True))


@asynccontextmanager
async def space_in(folder, **options):
    try:
        async with Broker.open(folder, **options) as broker:
            yield Space(broker)
    finally:
        use_packs([])
