"""After random writes, conclusions equal owlrl's closure, and verdicts equal pyshacl's."""

import os
from random import Random

import pytest
from pyoxigraph import RdfFormat, Store

from sib.core.pack_service import PackService
from sib.errors import ShapeViolation
from tests.support import oracles
from tests.support.oracles import GRAPHS, INVENTORY
from tests.support.packs import PROLOGUE, pack, space_in

SEEDS = range(int(os.environ.get("ORACLE_SEEDS", 4)))


async def test_conclusions_equal_owlrls(space):
    stated = set()
    for seed in SEEDS:  # each pack replaces the last, over the same data
        chance = Random(seed)
        await space.add(axioms := oracles.random_axioms(chance))
        for step in range(24):
            if step % 8 == 0 or step == 23:
                graph = GRAPHS[step // 7 % 3]
                assert held_in(space, graph) == oracles.closure(graph, stated, axioms), seed
            update, stated = oracles.random_write(chance, stated)
            await space.update(update)
        if seed % 3 == 2:  # or everything would soon follow
            await space.update("CLEAR ALL")
            stated = set()


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
async def test_verdicts_equal_pyshacls(space, seed):
    chance, stated, verdicts = Random(seed), set(), set()
    await space.add(shapes := oracles.random_shapes(chance, 5))
    for _ in range(40):
        update, after = oracles.random_write(chance, stated, GRAPHS[:1])
        verdicts.add(expected := oracles.conforms(GRAPHS[0], after, shapes))
        if expected:
            await space.update(update)
            stated = after
        else:
            with pytest.raises(ShapeViolation):
                await space.update(update)
    assert verdicts == {True, False}


RULES = [  # in the order in which they depend on each other
    ("ex:C0", "$this ex:P3 ?b", "$this ex:P0 ?a . ?a ex:P3 ?b FILTER(?b != $this)"),
    ("ex:C1", "$this ex:free ?a", "$this ex:P3 ?a FILTER NOT EXISTS { ?a ex:P1 ?b }"),
    ("ex:C1", "?a a ex:Reached", "$this ex:P2+ ?a"),
    ("ex:Reached", "$this a ex:Lone", "FILTER NOT EXISTS { ?a ex:free $this }"),
    ("ex:Lone", "$this ex:mate ?b", "{ $this ex:P0 ?b } UNION { ?b a ex:C2 }"),
]
AS_SHACL = "\n".join(
    f'[] sh:targetClass {kind} ; sh:rule [ sh:construct "CONSTRUCT {{ {head} }} {{ {body} }}" ] .'
    for kind, head, body in RULES
)


def recomputed(stated):
    """Run each rule in Oxigraph, in order, until nothing more follows."""
    store = Store()
    store.load(pack("".join(f"{triple} .\n" for _, triple in stated)), RdfFormat.TURTLE)
    for kind, head, body in RULES:
        size = None
        while size != (size := len(store)):
            store.update(f"{PROLOGUE} INSERT {{ {head} }} WHERE {{ $this a {kind} . {body} }}")
    return oracles.of_individuals([term.value for term in quad.triple] for quad in store)


def held_in(space, graph):
    rows = map(tuple, space.broker.stores.graph.store.query(oracles.closure_query(graph)))
    return oracles.of_individuals([term.value for term in row] for row in rows)


async def test_rules_equal_their_recomputation_also_after_an_interrupted_review(
    tmp_path, monkeypatch
):
    chance, stated = Random(1), set()

    async def write(space):
        nonlocal stated
        update, stated = oracles.random_write(chance, stated, GRAPHS[:1])
        if chance.random() < 0.3:  # a shared fact, of no class, so that it is no rule's target
            shared = INVENTORY, f"ex:I{chance.randrange(4)} ex:P1 ex:I0"
            verb = "DELETE" if shared in stated else "INSERT"
            update += f"; {verb} DATA {{ GRAPH <{shared[0]}> {{ {shared[1]} }} }}"
            stated ^= {shared}
        await space.update(update)

    async def no_review(_):
        pass

    async with space_in(tmp_path / "data") as space:
        for _ in range(30):
            await write(space)
        with monkeypatch.context() as patch:
            patch.setattr(PackService, "_review", no_review)
            assert not (await space.add(AS_SHACL)).settled
        for _ in range(5):
            await write(space)
    async with space_in(tmp_path / "data") as space:
        await space.packs._reviewing
        seen = set()
        for _ in range(25 * len(SEEDS)):
            expected = recomputed(stated)
            assert held_in(space, GRAPHS[0]) == expected
            seen |= {predicate.rpartition("#")[2] for _, predicate, _ in expected}
            await write(space)
        assert {"free", "mate"} <= seen
