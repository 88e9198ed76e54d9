"""The limits on what a request becomes in memory, and on the rows of an answer."""

import io

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyoxigraph import Literal, NamedNode, Quad, QueryResultsFormat, Store

from sib.core.query.row_limit import CountedTable
from sib.errors import LimitExceeded
from sib.protocols.http.value_counting import check_packed

VALUES = st.recursive(
    st.none() | st.integers(-9, 1 << 40) | st.binary() | st.text(),
    lambda inner: st.lists(inner, max_size=20) | st.dictionaries(st.text(), inner),
    max_leaves=30,
)


def count(value):
    if isinstance(value, dict):
        return 1 + len(value) + sum(map(count, value.values()))
    return 1 + sum(map(count, value)) if isinstance(value, list) else 1


@settings(max_examples=50)
@given(VALUES)
def test_messagepack_passes_up_to_its_count_of_values(value):
    check_packed(msgpack.packb(value), count(value))
    with pytest.raises(LimitExceeded):
        check_packed(msgpack.packb(value), count(value) - 1)


def test_values_inside_an_extension_count_too():
    with pytest.raises(LimitExceeded):
        check_packed(msgpack.packb(msgpack.ExtType(1, msgpack.packb([[]] * 100))), 50)


@pytest.mark.parametrize("name", ["JSON", "XML", "CSV", "TSV"])
@pytest.mark.parametrize("piece", [1, 7, 10_000])
def test_a_tables_rows_are_counted_whatever_its_text(name, piece):
    store, node, format_ = Store(), NamedNode("urn:a"), getattr(QueryResultsFormat, name)
    texts = ["", "a\r\nb", '"\n', '},{"x', "<result>", '""', "},{ "]
    store.extend(Quad(node, node, Literal(text)) for text in texts)
    whole = store.query("SELECT * { ?s ?p ?o }").serialize(format=format_)

    def passed(most):
        sent = io.BytesIO()
        table = CountedTable(sent.write, format_, most)
        for start in range(0, len(whole), piece):
            table.write(whole[start : start + piece])
        return sent.getvalue()

    assert passed(len(texts)) == whole
    with pytest.raises(LimitExceeded):
        passed(len(texts) - 1)
