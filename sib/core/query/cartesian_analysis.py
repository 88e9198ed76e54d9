"""Finds the parts of a graph pattern that share no variable, whose rows therefore multiply."""

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby

from pyoxigraph import NamedNode, Variable

from sib.base.sparql import Where
from sib.base.sparql.scanner import Scanner
from sib.errors import BadInput

_FOLLOWERS = ("OPTIONAL", "MINUS", "LATERAL", "BIND", "FILTER")
"""They extend or narrow what stands beside them, and join nothing."""
_OPERATORS = {"{", "}", "GRAPH", "VALUES", "SERVICE", *_FOLLOWERS}
_CACHED_LENGTH = 4096


@dataclass(frozen=True)
class Product:
    """The factors of one group."""

    factors: tuple[str, ...]
    keys: tuple[str, ...]
    """Variables for a graph or a predicate that all factors share: they part the rows coarsely."""
    filtered: bool
    """Whether a condition spans factors, so that few of the combinations may be kept."""


@dataclass
class _Element:
    word: str
    text: str
    graph: str
    variables: set[str]
    inner: list[list["_Element"]] = field(default_factory=list)


def products_in(where: Where) -> tuple[Product, ...]:
    """Inner groups first. What it cannot make out it lets pass, for the watchdog."""
    if where.services or _plainly_joined(where):
        return ()
    ends = {s.value for p in where.patterns for s in (p[0], p[2]) if isinstance(s, Variable)}
    coarse = {s.value for p in where.patterns for s in (p[1], p[3]) if isinstance(s, Variable)}
    find = _cached if len(where.text) < _CACHED_LENGTH else _find
    return find(where.text, frozenset(coarse - ends))


def _plainly_joined(where: Where) -> bool:
    """Spares nearly all queries a second reading."""
    if len(where.patterns) + len(where.inline_rows) < 2:
        return True
    groups: list[set[object]] = []
    for subject, predicate, value, _ in where.patterns:
        if subject is None or value is None:
            return False
        linked: set[object] = {end for end in (subject, value) if isinstance(end, Variable)}
        if isinstance(subject, NamedNode) and isinstance(predicate, NamedNode):
            linked.add("one resource's values")
        joined = linked.union(*(group for group in groups if group & linked))
        groups = [*(group for group in groups if not group & linked), joined]
    wide = sum("one resource's values" not in group for group in groups)
    return wide + sum(rows > 1 for rows in where.inline_rows) < 2


def _find(text: str, coarse: frozenset[str]) -> tuple[Product, ...]:
    try:
        return tuple(_products(_Reader(text).group(""), set(), coarse))
    except BadInput:
        return ()


_cached = lru_cache(1024)(_find)


def _products(elements: list[_Element], bound: set[str], coarse: frozenset[str]) -> list[Product]:
    """`bound` are the variables that get their values from outside the group."""
    found: list[Product] = []
    for element in (each for each in elements if each.inner):
        beside = [e.variables for e in elements if e is not element and e.word != "FILTER"]
        for inner in element.inner:
            found += _products(inner, bound.union(*beside), coarse)
    joining = [element for element in elements if element.word not in _FOLLOWERS]
    keys = coarse.intersection(*(element.variables for element in joining))
    parts: list[tuple[set[str], list[_Element]]] = []
    filtered, bound = False, bound - keys
    for element in sorted(elements, key=lambda each: each.word == "FILTER"):
        variables = element.variables - keys
        touched = [part for part in parts if part[0] & variables]
        if element.word in _FOLLOWERS and len(touched) > 1:
            filtered |= element.word in ("FILTER", "MINUS")
            bound |= variables.difference(*(part[0] for part in touched))
        elif touched or element.word not in ("FILTER", "MINUS"):
            members = [*(member for part in touched for member in part[1]), element]
            parts = [part for part in parts if not part[0] & variables]
            parts.append((variables.union(*(part[0] for part in touched)), members))
    free = [members for variables, members in parts if not variables & bound]
    if len(free) > 1:
        found.append(Product(tuple(map(_spelled, free)), tuple(sorted(keys)), filtered))
    return found


def _spelled(members: list[_Element]) -> str:
    runs = groupby(members, lambda member: "" if member.word == "FILTER" else member.graph)
    blocks = ((graph, " .\n".join(member.text for member in run)) for graph, run in runs)
    return "\n".join(
        f"GRAPH {graph} {{ {text} }}" if graph else f"{text} ." for graph, text in blocks
    )


class _Reader(Scanner):
    """Cuts a pattern that is known to parse into its elements."""

    def group(self, graph: str) -> list[_Element]:
        self.expect("{")
        elements: list[_Element] = []
        while self.token != "}":
            if self.accept("GRAPH"):
                name = self.text[self.start : self.end]
                self.advance()
                elements += self.group(name)
            elif not self.accept("."):
                element = self._element(graph)
                only_brackets = element.word == "{" and len(element.inner) == 1
                elements += element.inner[0] if only_brackets else [element]
        self.advance()
        return elements

    def _element(self, graph: str) -> _Element:
        start, element = self.start, _Element(self.token, "", graph, set())
        if element.word == "SELECT":
            return self._subquery(element)
        if graph[:1] in ("?", "$"):
            element.variables.add(graph[1:])
        if element.word in _OPERATORS:
            while self.token not in ("{", "(") or (element.word == "VALUES" and self.token == "("):
                self._pass(element)
            if element.word == "VALUES":
                self.data_block()
            else:
                self._pass(element)
                while self.accept("UNION"):
                    self._pass(element)
        else:
            while self.token != "." and self.token not in _OPERATORS:
                self._pass(element)
        element.text = self.since(start)
        return element

    def _subquery(self, element: _Element) -> _Element:
        start = self.start
        while self.token != "{":
            self._pass(element)
        projected = set(element.variables)
        while self.token != "}":
            if self.accept("VALUES"):
                while self.token != "{":
                    self._pass(element)
                self.data_block()
            else:
                self._pass(element)
        element.variables = projected or element.variables
        element.text = f"{{ {self.since(start)} }}"
        return element

    def _pass(self, element: _Element) -> None:
        """One token, or all that a bracket holds."""
        if self.kind == "end":
            self.fail("more")
        if self.token == "{":
            inner = self.group(element.graph)
            element.inner.append(inner)
            element.variables.update(*(each.variables for each in inner))
        elif self.token in ("(", "["):
            self.open(self.token)
            while self.token not in (")", "]"):
                self._pass(element)
            self.close(self.token)
        elif self.kind in ("var", "blank"):
            element.variables.add(self.advance()[1:])
        else:
            self.advance()
