"""Refuses a cartesian product that is too large, by counting its factors before it runs."""

import math
import re
from collections import Counter

from pyoxigraph import QuerySolutions, Store

from sib.base.rdf import text_of
from sib.base.sparql import Where, parse_query
from sib.base.sparql.scanner import IRI, STRING
from sib.core.limits import Limits
from sib.core.query.cartesian_analysis import Product, products_in
from sib.core.query.datasets import Dataset
from sib.errors import BadInput, LimitExceeded

_WORD = re.compile(rf"{STRING}|{IRI}|#[^\r\n]*|[?$:][\w.:-]*|([A-Za-z_]+)(?![\w.-]*:)", re.S)
_REDUCING = {"DISTINCT", "GROUP", "COUNT", "SUM", "MIN", "MAX", "AVG", "SAMPLE", "GROUP_CONCAT"}
_MAY_CALL_OUT = re.compile(r"service|\\u", re.I)
_COUNT_UP_TO = (100, 10_000, 1_000_000)
_HARMLESS_MULTIPLE = 20


def check_products(
    store: Store, text: str, prologue: str, where: Where, dataset: Dataset, limits: Limits
) -> None:
    """`text` is the whole query. Counts only what the client may read, so it gives nothing away."""
    products = products_in(where)
    if not products:
        return
    words = {word.upper() for word in _WORD.findall(text)}
    if words & {"LIMIT", "ASK"} and not words & {"ORDER", "FILTER", "MINUS", *_REDUCING}:
        return  # it stops after its first rows
    for product in products:
        few_kept = product.filtered or words & _REDUCING
        most = limits.combinations if few_kept else limits.rows
        if _exceeds(store, prologue, product, dataset, most):
            raise LimitExceeded(
                f"the query is a cartesian product of more than {most} rows: "
                "join its patterns with a shared variable, or narrow them"
            )


def _exceeds(store: Store, prologue: str, product: Product, dataset: Dataset, most: int) -> bool:
    counts: dict[int, Counter[tuple[object, ...]]] = {}
    unfinished = list(range(len(product.factors)))
    for cap in _COUNT_UP_TO:
        for at in unfinished:
            counts[at] = _count(store, prologue, product.factors[at], product.keys, dataset, cap)
            if not counts[at]:
                return False
        if sum(math.prod(each[key] for each in counts.values()) for key in counts[0]) > most:
            return True
        unfinished = [at for at in unfinished if counts[at].total() == cap]
        others = math.prod(each.total() for at, each in counts.items() if at not in unfinished)
        if not unfinished or (len(unfinished) == 1 and others <= _HARMLESS_MULTIPLE):
            break
        if product.keys and cap > _COUNT_UP_TO[0]:
            break  # counting by key is too slow to go further
    return False


def _count(
    store: Store, prologue: str, factor: str, keys: tuple[str, ...], dataset: Dataset, cap: int
) -> Counter[tuple[object, ...]]:
    by = " ".join(f"?{key}" for key in keys)
    query = (
        f"{prologue}SELECT (COUNT(*) AS ?__rows) {by} {{ SELECT * {{ {factor} }} LIMIT {cap} }}"
        f"{by and ' GROUP BY '}{by}"
    )
    try:
        # A factor cut in the wrong place could turn the inside of a string into a SERVICE.
        if _MAY_CALL_OUT.search(factor) and parse_query(query).where.services:
            return Counter()
        answer = store.query(query, **dataset.arguments)
    except (SyntaxError, RuntimeError, BadInput):
        return Counter()  # the query's own run will report it
    assert isinstance(answer, QuerySolutions)
    return +Counter({tuple(key): int(text_of(rows)) for rows, *key in answer})
