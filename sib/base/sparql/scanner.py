"""Cuts SPARQL text into tokens, one at a time."""

import re
from typing import NoReturn

from sib.base.sparql.limits import MAX_NESTING, MAX_TOKENS
from sib.errors import BadInput, LimitExceeded

STRING = (
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"""'
    r"|'''(?:[^'\\]++|\\.|'(?!''))*+'''"
    r'|"(?:[^"\\\r\n]++|\\.)*+"'
    r"|'(?:[^'\\\r\n]++|\\.)*+'"
)
IRI = r'<(?:[^<>"{}|^`\\\x00-\x20]++|\\[uU])*+>'
_LETTER = r"A-Za-z\u00c0-\U000effff"
_NAME = rf"{_LETTER}0-9_\u00b7"
_LOCAL = rf"(?:[{_NAME}:%]|\\[^uU\s])"
_SPACE = r"(?:[ \t\r\n]++|#[^\r\n]*+)*+"
_TOKEN = re.compile(
    rf"{_SPACE}(?:(?P<var>[?$][{_NAME}]++)"
    rf"|(?P<iri>{IRI})"
    rf"|(?P<string>{STRING})"
    rf"|(?P<blank>_:[{_NAME}](?:\.*+[{_NAME}-])*+)"
    rf"|(?P<name>(?:[{_LETTER}](?:\.*+[{_NAME}-])*+)?:(?:{_LOCAL}(?:\.*+(?:{_LOCAL}|-))*+)?)"
    r"|(?P<number>[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)[eE][+-]?[0-9]++|[0-9]*+\.[0-9]++|[0-9]++))"
    r"|(?P<word>[A-Za-z][A-Za-z0-9_]*+)"
    r"|(?P<language>@[A-Za-z]++(?:-[A-Za-z0-9]++)*+)"
    r"|(?P<mark>\^\^|.)"
    r"|(?P<end>))",
    re.S,
)
# Data holds no expressions, so there a `<` always opens an IRI.
_UP_TO_BRACKET = re.compile(
    rf"""(?:[^"'<#\\{{}}()\[\]]++|{IRI}|{STRING}|#[^\r\n]*+|\\[^uU\s])*+""", re.S
)
_SURROGATE = re.compile(r"[\ud800-\udfff]")


def position_of(text: str, offset: int) -> tuple[int, int]:
    """Return the line and column of an offset, counted from 1."""
    return text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)


class Scanner:
    """A SPARQL tokeniser.

    `kind` and `token` describe the next token; keywords are in upper case.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.kind = self.token = ""
        self.start = self.end = self.previous_end = 0
        self.variables: dict[str, None] = {}
        self._tokens = self._depth = 0
        if not text.isascii() and (half := _SURROGATE.search(text)):
            self.start = half.start()
            self.refuse("this is half of a surrogate pair, and no character")
        self.advance()

    def advance(self) -> str:
        passed, self.previous_end = self.token, self.end
        found = _TOKEN.match(self.text, self.end)
        assert found is not None
        assert found.lastgroup is not None
        self.kind = found.lastgroup
        self.start, self.end = found.span(self.kind)
        self.token = found[self.kind].upper() if self.kind == "word" else found[self.kind]
        if self.kind == "var":
            self.variables[self.token[1:]] = None
        self._tokens += 1
        if self._tokens > MAX_TOKENS:
            raise LimitExceeded(
                f"the request has more than {MAX_TOKENS} tokens outside its data: "
                "split it, or move long lists into VALUES"
            )
        return passed

    def reread_as_operator(self) -> None:
        """Re-read an apparent IRI as an operator, as in `?a<?b&&?c>1`."""
        self.kind, self.token, self.end = "mark", "<", self.start + 1

    def accept(self, token: str) -> bool:
        if self.token != token:
            return False
        self.advance()
        return True

    def expect(self, token: str) -> None:
        if not self.accept(token):
            self.fail(f"'{token}'")

    def open(self, bracket: str) -> None:
        self.expect(bracket)
        self._depth += 1
        self._check_depth(self._depth)

    def close(self, bracket: str) -> None:
        self.expect(bracket)
        self._depth -= 1

    def since(self, start: int) -> str:
        return self.text[start : self.previous_end]

    def data_block(self) -> tuple[str, int]:
        """Skip a data block without parsing it. Return its text and its count of `(`."""
        if self.token != "{":
            self.fail("'{'")
        start, position, depth, rows = self.start, self.end, 1, 0
        while depth:
            skipped = _UP_TO_BRACKET.match(self.text, position)
            assert skipped is not None
            bracket = self.text[skipped.end() : skipped.end() + 1]
            if not bracket or bracket not in "{}()[]":
                self.start, self.token = skipped.end(), self.text[skipped.end() :][:20]
                self.fail("a well-formed IRI or string" if bracket else "'}'")
            depth += 1 if bracket in "{([" else -1
            rows += bracket == "("
            position = skipped.end() + 1
            self._check_depth(self._depth + depth)
        self.end = position
        self.advance()
        return self.text[start:position], rows

    def fail(self, expected: str) -> NoReturn:
        found = (
            repr(self.text[self.start :][: min(len(self.token), 40)]) if self.token else "the end"
        )
        self.refuse(f"expected {expected}, found {found}")

    def refuse(self, reason: str) -> NoReturn:
        line, column = position_of(self.text, self.start)
        raise BadInput(f"SPARQL syntax error at line {line}, column {column}: {reason}")

    @staticmethod
    def _check_depth(depth: int) -> None:
        if depth > MAX_NESTING:
            raise LimitExceeded(f"brackets nest deeper than {MAX_NESTING}: flatten the request")
