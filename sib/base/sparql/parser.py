"""Parses whole queries and updates."""

import re
from dataclasses import dataclass

from pyoxigraph import Store

from sib.base.sparql.patterns import PatternParser
from sib.base.sparql.scanner import Scanner, position_of
from sib.base.sparql.syntax import (
    PLACEHOLDER,
    DataOperation,
    GraphOperation,
    Join,
    Load,
    Modify,
    Operation,
    Query,
    syntax_error,
)

_MODIFYING = ("INSERT", "DELETE", "WITH")
_MANAGING = ("LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY")


def parse_query(
    text: str, base: str | None = None, prefixes: dict[str, str] | None = None
) -> Query:
    """Parse a query's structure. Oxigraph checks the full syntax when it runs the query."""
    return _Parser(text, base, prefixes or {}).query()


def parse_update(
    text: str, base: str | None = None, prefixes: dict[str, str] | None = None
) -> list[Operation]:
    parser = _Parser(text, base, prefixes or {})
    operations, stretches = parser.update()
    # A lone block of data, the commonest update, is checked as it is read.
    if len(operations) > 1 or not all(isinstance(each, DataOperation) for each in operations):
        _check(text, stretches)
    return operations


def check_update(text: str, base: str | None, prefixes: dict[str, str] | None) -> None:
    _check(text, _Parser(text, base, prefixes or {}).update()[1])


def is_update(text: str) -> bool:
    """Return whether the text is an update, for protocols that send both kinds alike."""
    scanner = Scanner(text)
    while scanner.token in ("BASE", "PREFIX") or scanner.kind in ("iri", "name"):
        scanner.advance()
    return scanner.token in (*_MODIFYING, *_MANAGING)


@dataclass
class _Stretch:
    """Operations with no declaration between them. Oxigraph allows none after a `;`."""

    start: int
    end: int
    base: str | None
    prefixes: dict[str, str]


def _check(text: str, stretches: list[_Stretch]) -> None:
    """Have Oxigraph check the update's syntax. A failing first operation keeps it from running."""
    for each in stretches:
        try:
            Store().update(
                f"DROP GRAPH <urn:sibilla:none>;\n{text[each.start : each.end]}",
                base_iri=each.base,
                prefixes=each.prefixes,
            )
        except SyntaxError as error:
            if shared := re.match(r"The blank node (\S+)", str(error)):
                line, column = position_of(text, max(0, text.rfind(shared[1], 0, each.end)))
                raise syntax_error(SyntaxError(f"error at {line}:{column}: {error}")) from None
            raise syntax_error(error, position_of(text, each.start), lines_added=1) from None
        except RuntimeError:
            pass


class _Parser(PatternParser):
    def query(self) -> Query:
        given_base = self.base
        self.declarations()
        self.begin_where()
        form, join = self.token, None
        if form == "SELECT":
            join = self.projection()
        elif self.accept("ASK"):
            join = Join("(true AS ?boolean)", computes=True, distinct=True)
        elif self.accept("CONSTRUCT"):
            if self.token == "{":
                self._template()
        elif self.accept("DESCRIBE"):
            while self.token == "*" or self.kind in ("var", "iri", "name"):
                self.advance() if self.token == "*" else self.term()
        else:
            self.fail("SELECT, ASK, CONSTRUCT or DESCRIBE")
        default_graphs, named_graphs = self._dataset("FROM")
        if self.accept("WHERE") or self.token == "{" or form != "DESCRIBE":
            self.where_clause()
        self.modifiers()
        if self.kind != "end":
            self.fail("the end of the query")
        if any(name.startswith("__") for name in self.variables):
            self.where.is_join = False  # following a join takes such names for itself
        return Query(
            text=self.text,
            form=form,
            prologue=self.prologue(),
            base=given_base,
            prefixes={p: iri for p, iri in self._known_prefixes.items() if p in self._prefixes},
            default_graphs=default_graphs,
            named_graphs=named_graphs,
            where=self.where,
            join=join if self.where.is_join and self.where.patterns else None,
            starred=tuple(self.variables) if join and join.projection == "*" else (),
        )

    def update(self) -> tuple[list[Operation], list[_Stretch]]:
        operations: list[Operation] = []
        stretches: list[_Stretch] = []
        while self.kind != "end":
            if not stretches or self.token in ("BASE", "PREFIX"):
                self.declarations()
                if self.kind == "end":
                    break
                in_force = self._known_prefixes | self._prefixes
                stretches.append(_Stretch(self.start, self.start, self.base, in_force))
            operations.append(self._operation())
            stretches[-1].end = self.previous_end
            if self.kind != "end":
                self.expect(";")
        return operations, stretches

    def _operation(self) -> Operation:
        if self.token in _MODIFYING:
            return self._modify()
        if self.token not in _MANAGING:
            self.fail("an update operation, such as INSERT or DELETE")
        verb, silent = self.advance(), self.accept("SILENT")
        if verb == "LOAD":
            url = self.iri().value
            return Load(silent, url, self._graph_reference() if self.accept("INTO") else "DEFAULT")
        first = self._graph_reference()
        if verb in ("CLEAR", "DROP", "CREATE"):
            return GraphOperation(verb, silent, first)
        self.expect("TO")
        return GraphOperation(verb, silent, self._graph_reference(), source=first)

    def _modify(self) -> Operation:
        with_graph = self.iri().value if self.accept("WITH") else None
        self.begin_where()
        templates: dict[str, str] = {}
        for verb in ("DELETE", "INSERT"):
            if not self.accept(verb):
                continue
            if not templates and with_graph is None:
                if self.accept("DATA"):
                    block, _ = self.data_block()
                    return DataOperation(verb == "INSERT", self.prologue(), block)
                if verb == "DELETE" and self.accept("WHERE"):
                    self.where_clause()
                    delete = _Parser(self.where.text, self.base, self._prefixes)._template()
                    return Modify(self.prologue(), delete, None, None, (), (), self.where)
            templates[verb] = self._template()
        if not templates:
            self.fail("DELETE or INSERT")
        default_graphs, named_graphs = self._dataset("USING")
        self.expect("WHERE")
        self.where_clause()
        return Modify(
            self.prologue(),
            templates.get("DELETE"),
            templates.get("INSERT"),
            with_graph,
            default_graphs,
            named_graphs,
            self.where,
        )

    def _template(self) -> str:
        """Return the template as data, with each variable replaced by a placeholder IRI."""
        self.open("{")
        pieces = ["{"]
        while self.token != "}":
            if self.kind == "end" or self.token in ("<", "'", '"', "\\"):
                self.fail("'}'")
            if self.token == "{":
                pieces.append(self._template())
            elif self.token in ("[", "("):
                pieces.append(self.token)
                self.open(self.token)
            elif self.token in ("]", ")"):
                pieces.append(self.token)
                self.close(self.token)
            elif self.kind == "var":
                pieces.append(f"<{PLACEHOLDER}{self.advance()[1:].encode().hex()}>")
            elif self.kind in ("name", "string"):
                pieces.append(str(self.term()))
            else:
                pieces.append(self.text[self.start : self.end])
                self.advance()
        self.close("}")
        return " ".join([*pieces, "}"])

    def _dataset(self, keyword: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
        default_graphs: list[str] = []
        named_graphs: list[str] = []
        while self.accept(keyword):
            (named_graphs if self.accept("NAMED") else default_graphs).append(self.iri().value)
        return tuple(default_graphs), tuple(named_graphs)

    def _graph_reference(self) -> str:
        if self.token in ("DEFAULT", "NAMED", "ALL"):
            return self.advance()
        self.accept("GRAPH")
        return self.iri().value
