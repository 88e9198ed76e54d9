"""After random updates, the notifications of random queries add up to what the query returns."""

import asyncio
import os
from collections import Counter

import pytest
from pyoxigraph import CanonicalizationAlgorithm, Dataset, Literal, QueryBoolean, Store

from sib.core.broker import Broker
from sib.core.grants import ANYONE, Grant, Role
from sib.core.query.datasets import evaluate
from sib.core.subscriptions.join_watch import JoinWatch
from sib.core.writes.draft import Write
from sib.errors import BadInput
from tests.support.random_sparql import PROLOGUE, RandomSparql

SEEDS = range(int(os.environ.get("SEEDS", "2")))
"""Set $SEEDS for a longer search."""
LIMITED = Grant("limited", Role.CLINICIAN, frozenset({"urn:x:g", "urn:x:a"}))


class Subscriber:
    @classmethod
    async def to(cls, broker, text, grant=ANYONE):
        self = cls()
        self.registry = broker.subscriptions
        self.query, self.dataset = broker.prepare_query(text, grant)
        self.subscription = await broker.subscriptions.open(self.query, self.dataset, grant)
        self.rows, self.sequence = Counter(), -1
        return self

    async def catch_up(self):
        while not self.registry.is_current(self.subscription):
            await asyncio.sleep(0.001)
        assert self.subscription.error is None, self.query.text
        while notification := self.subscription.pop():
            added, removed = Counter(notification.added), Counter(notification.removed)
            assert notification.sequence == self.sequence + 1
            assert notification.whole or added or removed, self.query.text
            assert not added & removed, self.query.text
            assert not removed - self.rows, self.query.text
            self.rows, self.sequence = self.rows - removed + added, notification.sequence
        return self.rows

    def answer(self, store):
        answer = evaluate(store, self.query, self.dataset)
        if isinstance(answer, QueryBoolean):
            return Counter([(Literal(bool(answer)),)])
        return Counter(map(tuple, answer))


async def update(broker, text):
    """Says whether it was made: a CREATE or DROP that is not SILENT may fail."""
    try:
        await broker.write(Write(broker.update_steps(text), ANYONE))
    except BadInput as error:
        if "SILENT" not in str(error):
            raise
        return False
    return True


@pytest.mark.parametrize("bare", [True, False], ids=["bare", "union"])
@pytest.mark.parametrize("seed", SEEDS)
async def test_notifications_add_up_to_the_answer(tmp_path, bare, seed):
    random, changed = RandomSparql(f"{bare}{seed}"), Counter()
    async with Broker.open(tmp_path, bare=bare) as broker:
        store = broker.stores.graph.store
        store.clear()  # the ontology would only make the joins slow

        async def subscriber():
            return await Subscriber.to(broker, random.query(), random.choice([ANYONE, LIMITED]))

        subscribers = [await subscriber() for _ in range(80)]
        for _ in range(16):
            # Writes that arrive together are planned and applied together.
            texts = [random.update() for _ in range(random.choice([1, 1, 3]))]
            if len(store) < 25:
                texts.append(PROLOGUE + ";".join(random.insertion() for _ in range(8)))
            await asyncio.gather(*(update(broker, text) for text in texts))
            for each in subscribers:
                before = each.sequence
                assert await each.catch_up() == each.answer(store), "\n".join(
                    [each.query.text, *texts]
                )
                changed[isinstance(each.subscription.watch, JoinWatch)] += (
                    0 <= before < each.sequence
                )
            leaving = subscribers.pop(random.randrange(len(subscribers)))
            broker.subscriptions.close(leaving.subscription)
            twin = random.choice(subscribers).query.text
            subscribers += [await subscriber(), await Subscriber.to(broker, twin)]
    assert min(changed[True], changed[False]) > 3, "the queries hardly met the updates"


@pytest.mark.parametrize("seed", SEEDS)
async def test_joins_that_differ_only_in_constants_each_get_their_own_rows(tmp_path, seed):
    random = RandomSparql(seed)
    shapes = [
        "SELECT * {{ ?x :p {0} ; :q ?y FILTER (?y != {1}) }}",
        "SELECT ?x {{ ?x :p {0} . ?y {2} {1} . ?x :q ?y }}",
        "SELECT DISTINCT ?y {{ GRAPH {3} {{ {0} {2} ?x }} ?x ?p ?y }}",
    ]
    async with Broker.open(tmp_path, bare=True) as broker:
        subscribers = []
        for shape in shapes * 20:
            constants = random.node(), random.value(), random.choice([":p", ":q"]), random.graph()
            subscribers.append(await Subscriber.to(broker, PROLOGUE + shape.format(*constants)))
        for _ in range(25):
            await update(broker, f"{random.update()}; {random.insertion()}")
            for each in subscribers:
                assert await each.catch_up() == each.answer(broker.stores.graph.store), (
                    each.query.text
                )
    assert sum(each.sequence for each in subscribers) > 15


def canonical(store):
    quads = Dataset(store)
    quads.canonicalize(CanonicalizationAlgorithm.UNSTABLE)
    return set(quads)


@pytest.mark.parametrize("seed", SEEDS)
async def test_an_update_does_what_oxigraph_does_or_nothing(tmp_path, seed):
    random, plain = RandomSparql(seed), Store()
    async with Broker.open(tmp_path, bare=True) as broker:
        store = broker.stores.graph.store
        for _ in range(80):
            text = random.update()
            # Oxigraph spells these three as other operations, which differ on a missing graph.
            if any(verb in text for verb in ("ADD", "COPY", "MOVE")):
                continue
            if await update(broker, text):
                plain.update(text)
            assert canonical(store) == canonical(plain), text
            # Whether a triple that came and went in one operation makes its graph is left open.
            for name in set(plain.named_graphs()) - set(store.named_graphs()):
                assert not list(plain.quads_for_pattern(None, None, None, name))
                plain.remove_graph(name)
            assert set(store.named_graphs()) == set(plain.named_graphs()), text


@pytest.mark.parametrize(
    "text",
    [
        "SELECT ?o (1 AS ?__row) { <urn:a> ?p ?o FILTER (?o != 2) }",
        "SELECT ?__anonymous1 { [] <urn:p> ?__anonymous1 }",
        "SELECT ?o { VALUES ?p { rdfs:label } <urn:a> ?p ?o }",
        "SELECT ?o { <urn:a> ?p ?o } VALUES (?o) { ('1'^^xsd:integer) }",
    ],
)
async def test_any_variable_name_and_predeclared_prefix_may_be_used(tmp_path, text):
    async with Broker.open(tmp_path) as broker:
        subscriber = await Subscriber.to(broker, text)
        await update(broker, "INSERT { <urn:a> ?p 1 } WHERE { VALUES ?p { <urn:p> rdfs:label } }")
        assert (
            await subscriber.catch_up() == subscriber.answer(broker.stores.graph.store) != Counter()
        )


async def test_a_query_that_is_run_again_reports_each_change_of_a_burst(tmp_path):
    async with Broker.open(tmp_path, bare=True) as broker:
        subscriber = await Subscriber.to(broker, "SELECT (COUNT(*) AS ?n) { ?s <urn:p> ?o }")
        verbs = ["INSERT", "DELETE"] * 5
        await asyncio.gather(*(update(broker, f"{v} DATA {{ <urn:a> <urn:p> 1 }}") for v in verbs))
        await subscriber.catch_up()
        assert subscriber.sequence == len(verbs)


@pytest.mark.parametrize("projection", ["?o", "DISTINCT ?o", "(COUNT(*) AS ?n)"])
async def test_a_subscription_that_opens_amid_writes_misses_none(tmp_path, projection):
    async with Broker.open(tmp_path, bare=True) as broker:

        async def write():
            for n in range(150):
                await update(broker, f"INSERT DATA {{ <urn:s{n}> <urn:p> {n % 70} }}")

        writing, subscribers = asyncio.create_task(write()), []
        while not writing.done():
            text = f"SELECT {projection} {{ ?s <urn:p> ?o }} # {len(subscribers) % 3}"
            subscribers.append(await Subscriber.to(broker, text))
        for each in subscribers:
            assert await each.catch_up() == each.answer(broker.stores.graph.store)


async def test_concurrent_updates_of_one_value_lose_none(tmp_path):
    increment = """DELETE { ?s <urn:n> ?n } INSERT { ?s <urn:n> ?more }
        WHERE { ?s <urn:n> ?n BIND(?n + 1 AS ?more) }"""
    async with Broker.open(tmp_path, bare=True) as broker:
        await update(broker, "INSERT DATA { <urn:a> <urn:n> 0 }")
        await asyncio.gather(*(update(broker, increment) for _ in range(30)))
        assert [quad.object for quad in broker.stores.graph.store] == [Literal(30)]


async def test_a_client_that_leaves_while_it_resumes_leaves_no_subscription(tmp_path):
    async with Broker.open(tmp_path, bare=True) as broker:
        registry = broker.subscriptions
        await update(broker, "INSERT DATA { <urn:a> <urn:p> 1 }")
        since = registry.log_position
        await update(broker, "INSERT DATA { <urn:a> <urn:p> 2 }")
        query, dataset = broker.prepare_query("SELECT * { ?s <urn:p> ?o }", ANYONE)
        resuming = asyncio.create_task(
            registry.reopen(query, dataset, ANYONE, since, resumable=True)
        )
        while not registry.subscriptions:
            await asyncio.sleep(0)
        assert resuming.cancel()
        await asyncio.wait([resuming])
        assert registry.subscriptions == {}
