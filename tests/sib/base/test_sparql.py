"""The broker reads SPARQL only to split and index it, and must agree with Oxigraph as it does."""

import re
from types import SimpleNamespace

import pytest
from pyoxigraph import Literal, Store

from sib.base.sparql import is_update, parse_query, parse_update
from sib.core.limits import Limits
from sib.core.query.outbound import Outbound
from sib.core.writes.updates import update_steps
from sib.errors import BadInput, LimitExceeded, SibError
from tests.support.random_sparql import RandomSparql

GUARD = SimpleNamespace(limits=Limits(), outbound=Outbound((), Limits()))
NOISE = [*"{}()[];.,<>\"'#\\\n?:^|*", '"""', "\\u0041", "\ud800", "é", " a ", "_:b", "<<", "1", ""]


def damaged(random, text):
    for _ in range(random.randint(1, 2)):
        at = random.randrange(100, len(text))
        text = text[:at] + random.choice(NOISE) + text[at + random.choice([0, 0, 1, 3]) :]
    return text + " "


def refusal(run, text, kinds):
    try:
        run(text)
    except kinds as error:
        return str(error)
    except RuntimeError:  # it was parsed
        pass
    return None


def verdicts(make, ours, theirs):
    """Oxigraph's parser has no tokens: it can read `a:b`, with no such prefix, as `a :b`."""
    random = RandomSparql(1)
    for _ in range(1000):
        text = damaged(random, make(random))
        reason = refusal(ours, text, SibError)
        if "is not declared" not in (reason or ""):
            yield text, not reason, not refusal(theirs, text, (SyntaxError, UnicodeError))


def test_damaged_updates_are_accepted_exactly_when_oxigraph_accepts_them():
    def ours(text):
        update_steps(text, GUARD)

    found = list(verdicts(RandomSparql.update, ours, lambda text: Store().update(text)))
    assert [text for text, by_us, by_them in found if by_us != by_them] == []
    assert sum(by_us for _, by_us, _ in found) > 50


def test_damaged_queries_that_oxigraph_accepts_are_read():
    found = list(verdicts(RandomSparql.query, parse_query, Store().query))
    assert [text for text, by_us, by_them in found if by_them and not by_us] == []
    assert sum(by_them for *_, by_them in found) > 50


def test_only_a_semicolon_between_operations_splits_an_update():
    random = RandomSparql(3)
    pieces = [*";{}#'\"\\<>\n", "; DROP ALL ;", '"""', "SERVICE <urn:x> {}"]
    for _ in range(200):
        said = ["".join(random.choices(pieces, k=5)) for _ in range(3)]
        operations = [
            f"PREFIX x: <urn:{n};#> # ; }} '\nINSERT DATA {{ x:a\\; x:b {Literal(text)} ; }}"
            for n, text in enumerate(said)
        ]
        steps = update_steps(";".join(operations), GUARD)
        assert [(q.subject.value, q.object.value) for step in steps for q in step.quads] == [
            (f"urn:{n};#a;", text) for n, text in enumerate(said)
        ]


@pytest.mark.parametrize(
    "text",
    [
        "INSERT DATA {\n <urn:a> <urn:b> ☞?c }",
        "PREFIX : <urn:>\nCLEAR ALL ;\nPREFIX x: <urn:x> INSERT DATA { :a x:b ☞?c }",
        "CLEAR ALL ;\n  ☞CLAER ALL",
        "DELETE { ?a ?b ?c }\nWHERE { ?a ☞nope:b ?c }",
        "INSERT DATA { _:b <urn:p> 1 } ;\nINSERT DATA { ☞_:b <urn:p> 2 }",
    ],
)
def test_an_error_gives_its_place_in_the_clients_text(text):
    before = text.partition("☞")[0].split("\n")
    with pytest.raises(BadInput) as refused:
        update_steps(text.replace("☞", ""), GUARD)
    line, column = map(int, re.search(r"line (\d+), column (\d+)", str(refused.value)).groups())
    assert line == len(before)
    assert 1 <= column - len(before[-1]) <= 6  # Oxigraph points to where it gave up


@pytest.mark.parametrize("opening", ["{", "FILTER(", "?s ?p [", "?s ?p (", "?s ("])
def test_deep_nesting_is_refused_before_oxigraph_sees_it(opening):
    inner = "?p [" if opening == "?s ?p [" else opening[-1]
    for read, start in ((parse_query, "ASK {"), (parse_update, "DELETE {} WHERE {")):
        with pytest.raises(LimitExceeded, match="nest"):
            read(start + opening + inner * 20_000)


def test_updates_are_told_from_queries():
    assert is_update("# SELECT\nprefix insert: <urn:a> base <urn:b> delete where {}")
    assert not is_update("PREFIX delete: <urn:a#INSERT> SELECT * {}")
