"""Parses graph patterns, and notes in a `Where` what they depend on."""

from pyoxigraph import NamedNode, Variable

from ontology.terms import RDF
from sib.base.rdf import DEFAULT, TYPE
from sib.base.sparql.syntax import Join, Slot, Where
from sib.base.sparql.terms import TermParser

_FIRST, _REST, _NIL = (NamedNode(RDF[name]) for name in ("first", "rest", "nil"))
_VOLATILE = {"NOW", "RAND", "UUID", "STRUUID", "BNODE"}
_AGGREGATES = {"COUNT", "SUM", "MIN", "MAX", "AVG", "SAMPLE", "GROUP_CONCAT"}
_MODIFIER_WORDS = {"GROUP", "ORDER", "BY", "HAVING", "LIMIT", "OFFSET"}
_NOT_TRIPLES = {"{", "OPTIONAL", "MINUS", "GRAPH", "SERVICE", "FILTER", "BIND", "VALUES", "LATERAL"}
"""LATERAL is Oxigraph's own addition, which `Client.records` uses."""


class PatternParser(TermParser):
    """Parses graph patterns.

    It is strict about where `{` may stand, so that no SERVICE is missed.
    """

    where: Where
    _graph: Slot = DEFAULT

    def begin_where(self) -> None:
        self.where = Where()
        self._mentioned: set[str] = set()

    def where_clause(self) -> None:
        start = self.start
        self._group(outermost=True)
        self.where.text = self.since(start)

    def projection(self) -> Join:
        self.expect("SELECT")
        distinct = self.accept("DISTINCT")
        if self.accept("REDUCED"):
            self.where.is_join = False
        start, computes = self.start, False
        if not self.accept("*"):
            if self.kind != "var" and self.token != "(":
                self.fail("a variable or '*'")
            while self.kind == "var" or self.token == "(":
                if self.kind == "var":
                    self.advance()
                else:
                    computes = True
                    self._bracketed()
        return Join(self.since(start), computes, distinct)

    def modifiers(self) -> None:
        while self.token in _MODIFIER_WORDS:
            word = self.advance()
            self.where.ordered |= word == "ORDER"
            if word in ("GROUP", "HAVING", "LIMIT", "OFFSET"):
                self.where.is_join = False
            while self.kind != "end" and self.token not in (*_MODIFIER_WORDS, "}", "VALUES"):
                if self.kind in ("var", "number"):
                    self.advance()
                else:
                    self._constraint()
        if self.token == "VALUES":
            self._values()

    def _group(self, outermost: bool = False) -> None:
        self.open("{")
        first, mentioned = len(self.where.patterns), set()
        if self.token == "SELECT":
            self.where.is_join = False
            self.projection()
            self.accept("WHERE")
            self._group()
            self.modifiers()
        while self.token != "}":
            if self.accept("FILTER"):
                start, self._mentioned = self.start, set()
                self._constraint()
                self.where.filters.append(self.since(start))
                mentioned |= self._mentioned
            elif self.token in _NOT_TRIPLES:
                self._operator()
            else:
                self._triples()
                if self.token not in _NOT_TRIPLES and self.token not in (".", "}"):
                    self.fail("'.' or '}'")
            self.accept(".")
        self.close("}")
        if mentioned and not outermost:
            # An inner filter can move outward only if its own group binds all it mentions.
            slots = (slot for pattern in self.where.patterns[first:] for slot in pattern[:3])
            if not mentioned <= {slot.value for slot in slots if isinstance(slot, Variable)}:
                self.where.is_join = False

    def _operator(self) -> None:
        if self.token == "{":
            self._group()
            while self.accept("UNION"):
                self.where.is_join = False
                self._group()
        elif self.accept("GRAPH"):
            self._graph_group()
        elif self.token == "VALUES":
            self._values()
        else:
            self.where.is_join = False
            word = self.advance()
            if word == "SERVICE":
                self.accept("SILENT")
                target = self.variable() if self.kind == "var" else self.iri()
                self.where.services.append(target.value if isinstance(target, NamedNode) else None)
            if word == "BIND":
                self._bracketed()
            else:
                self._group()

    def _graph_group(self) -> None:
        outer, first = self._graph, len(self.where.patterns)
        graph = self._graph = self.variable() if self.kind == "var" else self.iri()
        self._group()
        self._graph = outer
        if not self.where.is_join or all(p[3] != graph for p in self.where.patterns[first:]):
            self.where.is_join, self.where.lists_graphs = False, True

    def _values(self) -> None:
        self.where.is_join = False
        self.expect("VALUES")
        several = self.accept("(")
        while self.kind == "var":
            self.advance()
        if several:
            self.expect(")")
        self.data_block()

    def _triples(self) -> None:
        described = self.token in ("[", "(")
        subject = self._node()
        if not described or self._at_verb():
            self._properties(subject)

    def _at_verb(self) -> bool:
        return self.kind in ("var", "iri", "name") or self.token in ("A", "^", "!", "(")

    def _properties(self, subject: Slot) -> None:
        while True:
            steps: list[Slot] = []
            start, may_be_empty = self.start, False
            if self.kind == "var":
                steps.append(self.variable())
            else:
                may_be_empty = self._path(steps)
            plain = len(steps) == 1 and self._plain_verb(start)
            while True:
                value = self._node()
                if plain:
                    self.where.patterns.append((subject, steps[0], value, self._graph))
                else:
                    self._note_path(steps, (subject, value) if may_be_empty else None)
                if not self.accept(","):
                    break
            if self.token != ";":
                return
            while self.accept(";"):
                pass
            if not self._at_verb():
                return

    def _plain_verb(self, start: int) -> bool:
        verb = self.since(start)
        return verb[0] not in "^!(" and verb[-1] not in "?*+)"

    def _note_path(self, steps: list[Slot], empty_between: tuple[Slot, Slot] | None) -> None:
        self.where.is_join = False
        self.where.patterns += [(None, step, None, self._graph) for step in steps]
        if empty_between:
            # A path of no steps matches a node for as long as the graph mentions it.
            fixed = next((end for end in empty_between if not isinstance(end, Variable)), None)
            self.where.patterns += [
                (fixed, None, None, self._graph),
                (None, None, fixed, self._graph),
            ]

    def _path(self, steps: list[Slot]) -> bool:
        """Collect a property path's predicates, and return whether it can have zero length."""
        may_be_empty = False
        while True:
            sequence = [self._path_step(steps)]
            while self.accept("/"):
                sequence.append(self._path_step(steps))
            may_be_empty |= all(sequence)
            if not self.accept("|"):
                return may_be_empty

    def _path_step(self, steps: list[Slot]) -> bool:
        self.accept("^")
        may_be_empty = False
        if self.accept("!"):
            steps.append(None)
            self.accept("^")
        if self.token == "(":
            self.open("(")
            may_be_empty = self.token != ")" and self._path(steps)
            self.close(")")
        elif self.accept("A"):
            steps.append(TYPE)
        elif self.kind in ("iri", "name"):
            steps.append(self.iri())
        else:
            self.fail("a predicate")
        if self.token in ("?", "*", "+"):
            may_be_empty |= self.advance() != "+"
        return may_be_empty

    def _node(self) -> Slot:
        if self.token == "[":
            node = self.anonymous()
            self.open("[")
            if self.token != "]":
                self._properties(node)
            self.close("]")
            return node
        if self.token != "(":
            return self.term()
        self.open("(")
        items = []
        while self.token != ")":
            items.append(self._node())
        self.close(")")
        rest: Slot = _NIL
        for item in reversed(items):
            cell = self.anonymous()
            self.where.patterns += [
                (cell, _FIRST, item, self._graph),
                (cell, _REST, rest, self._graph),
            ]
            rest = cell
        return rest

    def _constraint(self) -> None:
        """`(…)`, a call, or `[NOT] EXISTS {…}`."""
        self.accept("NOT")
        if self.token == "EXISTS":
            self._operand()
            return
        if self.kind in ("word", "iri", "name"):
            self._operand()
        self._bracketed()

    def _bracketed(self) -> None:
        self.open("(")
        after_operand = False
        while self.token != ")":
            if self.kind == "iri" and after_operand:
                self.reread_as_operator()
            if self.kind == "end" or self.token in ("{", "}", "'", '"', "\\"):
                self.fail("')'")
            after_operand = self._operand()
        self.close(")")

    def _operand(self) -> bool:
        """Consume one piece of an expression, and return whether an operator comes next."""
        kind, token = self.kind, self.token
        if token == "(":
            self._bracketed()
        elif kind in ("iri", "name"):
            self.iri()
        else:
            self.advance()
            if kind == "var":
                self._mentioned.add(token[1:])
            elif token == "EXISTS":
                self.where.is_join = False
                self._group()
            elif token in _VOLATILE:
                self.where.is_join, self.where.volatile = False, True
            elif token in _AGGREGATES:
                self.where.is_join = False
            elif kind == "word":
                return token in ("TRUE", "FALSE")
            return kind != "mark"
        return True
