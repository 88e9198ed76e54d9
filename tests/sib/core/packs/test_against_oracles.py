"""After random writes, conclusions equal owlrl's closure, and verdicts equal pyshacl's."""

import os
from random import Random

import pytest

from sib.errors import ShapeViolation
from tests.support import oracles
from tests.support.oracles import GRAPHS

SEEDS = range(int(os.environ.get("ORACLE_SEEDS", 4)))


async def test_conclusions_equal_owlrls(space):
    store, stated = space.broker.stores.graph.store, set()
    for seed in SEEDS:  # each pack replaces the last, over the same data
        chance = Random(seed)
        await space.add(axioms := oracles.random_axioms(chance))
        for step in range(24):
            if step % 8 == 0 or step == 23:
                graph = GRAPHS[step // 7 % 3]
                rows = list(map(tuple, store.query(oracles.closure_query(graph))))
                held = [tuple(term.value for term in row) for row in rows]
                assert oracles.of_individuals(held) == oracles.closure(graph, stated, axioms), seed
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
