"""Data in an update means what it means in SPARQL, whichever way it is read."""

from random import Random

import pytest
from pyoxigraph import CanonicalizationAlgorithm, Dataset, Store

from sib.core.broker import Broker
from sib.core.grants import ANYONE
from sib.core.limits import Limits
from sib.core.writes.data_blocks import check_size, parse_block
from sib.core.writes.draft import Write
from sib.errors import BadInput, LimitExceeded

PROLOGUE = "BASE <http://e/> PREFIX : <urn:x:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "
NODES = [":a", "<urn:b>", "<r>", "_:b", "[]", "[ :p 1 ]", "()", "(1 :a)", ":", ":a.b", ":a%20"]
VALUES = [*NODES, "01", "+1.0", "1.e0", "-0e0", "true", "'x'@EN-us", "'''a\r\nb'''", "'#'", "'}'"]
VALUES += ["'1'^^xsd:int", "'1e3'^^xsd:double", "'2020-02-30T00:00:00Z'^^xsd:dateTime"]
STRAYS = [".", ";", ",", "a", "#c\n", "\u00a0", "\f", "?x", "GRAPH", "@prefix", "{", "}"]


def read(quads):
    try:
        dataset = Dataset(quads())
    except SyntaxError:
        return None
    dataset.canonicalize(CanonicalizationAlgorithm.UNSTABLE)
    return set(dataset)


def test_data_is_read_as_oxigraph_reads_an_update():
    random, accepted = Random(1), 0
    for _ in range(1500):
        words = [random.choice(NODES), ":p", random.choice(VALUES)]
        words += random.choice([[], [",", "1"], ["; a", random.choice(VALUES)], [". :a :b :c"]])
        if random.random() < 0.5:
            words = ["GRAPH", random.choice([":g", "<urn:g>", "_:g", "[]"]), "{", *words, "}"]
        if random.random() < 0.5:
            words.insert(random.randrange(len(words) + 1), random.choice(STRAYS))
        block = f"{{{random.choice([' ', ' ', '']).join(words)}}}"

        def plainly(block=block):
            store = Store()
            store.update(f"{PROLOGUE}INSERT DATA {block}")
            return list(store)

        expected = read(plainly)
        assert read(lambda block=block: parse_block(PROLOGUE, block)) == expected, block
        accepted += expected is not None
    assert 300 < accepted < 1200


@pytest.mark.parametrize("block", ["{ :a :b :c ~ :r }", "{ :a :b :c {| :p 1 |} }"])
def test_a_triple_term_is_refused_on_both_paths(block):
    with pytest.raises(BadInput, match="triple terms"):
        parse_block(PROLOGUE, block)


def test_a_short_text_may_not_spell_too_much():
    limits, long = Limits(rows=10_000, body_bytes=1 << 20), "x" * 20_000
    check_size(PROLOGUE, f"{{ {f':a :b {long[:50]!r} . ' * 9000} }}", limits)
    for prologue, block in (
        (PROLOGUE, f"{{ :a :b ({'1 ' * 50_000}) }}"),
        (f"PREFIX : <urn:{long}> ", f"{{ :a :b ({':c ' * 1000}) }}"),
        (PROLOGUE, f"{{ <urn:{long}> :b 1 {', 1' * 1000} }}"),
    ):
        with pytest.raises(LimitExceeded):
            check_size(prologue, block, limits)


async def test_a_triple_that_the_log_could_not_read_again_is_refused(tmp_path):
    text = f"REPLACE('{'x' * 4200}', 'x', '{'y' * 4200}')"
    async with Broker.open(tmp_path, bare=True) as broker:
        steps = broker.update_steps(f"INSERT {{ <a:> <b:> ?v }} WHERE {{ BIND({text} AS ?v) }}")
        with pytest.raises(LimitExceeded, match="15 MiB"):
            await broker.write(Write(steps, ANYONE))
