"""A trigger whose query explodes is stopped, says so, and catches up once it is started again."""

import asyncio

import pytest

from sib import LimitExceeded, Processor
from tests.support.running import running, until

HUB = "?a <urn:in> ?hub . ?b <urn:in> ?hub . ?c <urn:in> ?hub . ?d <urn:in> ?hub"


@pytest.mark.parametrize(
    "query",
    [f"SELECT ?hub {{ {HUB} }}", f"SELECT ?hub {{ {HUB} }} GROUP BY ?hub HAVING (MAX(?d) != 0)"],
    ids=["join", "run again"],
)
async def test_an_exploding_trigger_is_stopped_and_the_write_made(serve, query):
    server, seen, processor = serve("--kp", "none"), [], Processor("hubs", per_subject=False)

    @processor.on_rows(query)
    async def changed(kp, changes):
        seen.extend(row["hub"] for row in changes.added)

    async def has_seen(hub):
        return hub in seen

    many = " ".join(f"<urn:n{number}> <urn:in> <urn:big> ." for number in range(500))
    async with server.client(patience_s=None) as sib:
        serving = asyncio.create_task(processor.serve(sib))
        await sib.update("INSERT DATA { <urn:a> <urn:in> <urn:first> }")
        await until(lambda: has_seen("urn:first"))
        await sib.update(f"INSERT DATA {{ {many} }}")
        with pytest.raises(LimitExceeded, match="the trigger 'changed' was stopped"):
            await serving
        await sib.update(
            f"DELETE DATA {{ {many} }}; INSERT DATA {{ <urn:a> <urn:in> <urn:missed> }}"
        )
    server.kill()
    server.start()
    assert "was stopped" in server.processors()["hubs"]["failures"][0]["error"]
    async with running(processor, server):
        await until(lambda: has_seen("urn:missed"))
    server.kill()
    server.start()
    async with running(processor, server) as sib:
        await sib.update("INSERT DATA { <urn:a> <urn:in> <urn:later> }")
        await until(lambda: has_seen("urn:later"))
