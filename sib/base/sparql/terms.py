"""Parses declarations and single terms."""

import re
from contextlib import suppress
from functools import lru_cache

from pyoxigraph import Literal, NamedNode, RdfFormat, Variable, parse

from sib.base.rdf import normal
from sib.base.sparql.scanner import Scanner
from sib.errors import BadInput

_PREFIXES = re.compile(r"(?:PREFIX +[\w-]{0,20}: *<[a-z]+:[^<>\s]{0,200}>\s{0,40}){2,64}", re.I)


class TermParser(Scanner):
    def __init__(self, text: str, base: str | None, prefixes: dict[str, str]) -> None:
        super().__init__(text)
        self.base = base
        self._known_prefixes = prefixes
        self._prefixes: dict[str, str] = {}
        self._anonymous = 0

    def declarations(self) -> None:
        # Most clients begin each request with the same long list.
        if (usual := _PREFIXES.match(self.text, self.start)) and (known := _declared(usual[0])):
            self._prefixes.update(known)
            self.end = usual.end()
            self.advance()
        self._each_declaration()

    def _each_declaration(self) -> None:
        while self.token in ("BASE", "PREFIX"):
            if self.advance() == "BASE":
                self.base = self._full_iri().value
            elif self.kind == "name" and self.token.index(":") == len(self.token) - 1:
                prefix = self.advance()[:-1]
                self._prefixes[prefix] = self._full_iri().value
            else:
                self.fail("a prefix that ends in ':'")

    def prologue(self) -> str:
        """The declarations under which the text read so far can be run on its own."""
        lines = [f"PREFIX {prefix}: <{iri}> " for prefix, iri in self._prefixes.items()]
        return (f"BASE <{self.base}> " if self.base else "") + "".join(lines)

    def data_block(self) -> tuple[str, int]:
        block, rows = super().data_block()
        for prefix, iri in self._known_prefixes.items():
            if prefix not in self._prefixes and f"{prefix}:" in block:
                self._prefixes[prefix] = iri
        return block, rows

    def iri(self) -> NamedNode:
        if self.kind != "name":
            return self._full_iri()
        prefix, _, local = self.token.partition(":")
        if prefix not in self._prefixes:
            if prefix not in self._known_prefixes:
                self.refuse(f"the prefix '{prefix}:' is not declared: add a PREFIX line")
            self._prefixes[prefix] = self._known_prefixes[prefix]
        node = self._read(f"<{self._prefixes[prefix]}{local.replace(chr(92), '')}>")
        assert isinstance(node, NamedNode)
        self.advance()
        return node

    def variable(self) -> Variable:
        try:
            variable = Variable(self.token[1:])
        except ValueError:
            self.fail("a variable")
        self.advance()
        return variable

    def anonymous(self) -> Variable:
        self._anonymous += 1
        return Variable(f"__anonymous{self._anonymous}")

    def term(self) -> NamedNode | Literal | Variable:
        """Parse a term. A blank node matches like a variable, so it is returned as one."""
        if self.kind == "var":
            return self.variable()
        if self.kind in ("iri", "name"):
            return self.iri()
        if self.kind == "blank":
            return Variable("__blank" + self.advance()[2:].encode().hex())
        if self.kind == "string":
            spelling = self.advance()
            if self.kind == "language":
                spelling += self.advance()
            elif self.accept("^^"):
                spelling += f"^^{self.iri()}"
            return self._read(spelling)
        if self.kind == "number":
            return self._read(self.advance())
        if self.token in ("TRUE", "FALSE"):
            return self._read(self.advance().lower())
        return self.fail("a variable, an IRI or a literal")

    def _full_iri(self) -> NamedNode:
        if self.kind != "iri":
            self.fail("an IRI")
        node = self._read(self.token)
        assert isinstance(node, NamedNode)
        self.advance()
        return node

    def _read(self, spelling: str) -> NamedNode | Literal:
        try:
            read = _read_term if len(spelling) < 200 else _read_term.__wrapped__
            return read(spelling, self.base)
        except (SyntaxError, ValueError) as error:
            reason = re.sub(r"^Parser error [^:]*: | \(line \d+\)$", "", str(error))
            self.refuse(f"{spelling[:60]} is not valid: {reason}")


@lru_cache(maxsize=256)
def _declared(prologue: str) -> dict[str, str] | None:
    try:
        parser = TermParser(prologue, None, {})
        parser._each_declaration()
    except BadInput:
        return None  # it is read again in its place, for the error's position
    return parser._prefixes if parser.kind == "end" else None


@lru_cache(maxsize=8192)
def _read_term(spelling: str, base: str | None) -> NamedNode | Literal:
    if spelling.startswith("<") and base is None:
        with suppress(ValueError):  # it has an escape, or a fault that the parser words better
            return NamedNode(spelling[1:-1])
    (triple,) = parse(f"<a:> <a:> {spelling} .", RdfFormat.TURTLE, base_iri=base)
    term = triple.object
    assert isinstance(term, NamedNode | Literal)
    return normal(term) if isinstance(term, Literal) else term
