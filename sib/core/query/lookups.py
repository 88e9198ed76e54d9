"""Recognises simple lookups, which are cheap enough to run on the event loop."""

from itertools import islice

from pyoxigraph import NamedNode, Store

from sib.base.sparql import Query, Where

_MOST_PATTERNS = 8
_MOST_ROWS = 64


def is_lookup(store: Store, query: Query) -> bool:
    """Return whether the query only joins a few values of resources that it names."""
    is_plain = query.join is not None and not query.join.computes and not query.where.ordered
    return is_plain and has_few_matches(store, query.where)


def has_few_matches(store: Store, where: Where) -> bool:
    """Return whether the pattern is a plain join of a few values of resources that it names."""
    if not where.is_join or where.filters or len(where.patterns) > _MOST_PATTERNS:
        return False
    rows = 1
    for subject, predicate, _, _ in where.patterns:
        if not isinstance(subject, NamedNode):
            return False
        known = predicate if isinstance(predicate, NamedNode) else None
        values = islice(store.quads_for_pattern(subject, known, None), _MOST_ROWS + 1)
        rows *= max(1, len(list(values)))
        if rows > _MOST_ROWS:
            return False
    return True
