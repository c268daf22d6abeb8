"""Modelica text as tokens. An annotation is one token, since annotations are most of a library."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from petc_master.errors import InputError
from petc_master.modelica.refusal import Place

DEEPEST_BRACKETS = 40
_KEYWORDS = frozenset(
    re.findall(
        r"\w+",
        """algorithm and block break class connect connector constant constrainedby discrete each
        else elseif elsewhen encapsulated end enumeration equation expandable extends external
        false final flow for function if import impure in initial inner input loop model not
        operator or outer output package parameter partial protected public pure record redeclare
        replaceable return stream then true type when while within""",
    )
)
STRING = r'"(?:[^"\\]++|\\[\s\S])*+"'
QUOTED_NAME = r"'(?:[^'\\\n]|\\.)++'"
COMMENT = r"//.*|/\*[\s\S]*?\*/"
_TOKEN = re.compile(
    rf"""(?:\s+|{COMMENT})*+(?:
        (?P<name>[A-Za-z_][A-Za-z_0-9]*|{QUOTED_NAME})
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:\.[0-9]+)*(?:[eE][-+]?[0-9]+)?)
      | (?P<string>{STRING})
      | (?P<symbol>\.[-+*/^]|[<>=:]=|<>|\S)
      | (?P<eof>\Z))""",
    re.VERBOSE,
)
_BRACKET = re.compile(rf"{STRING}|{QUOTED_NAME}|{COMMENT}|([()])")
_DEPTHS = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
_ESCAPES = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))


class Token(NamedTuple):
    kind: str  # name, number, string, annotation or eof; a keyword or symbol is its own kind
    text: str
    line: int


class Cursor:
    """A parser's position among the tokens of a text that begins at `origin`."""

    def __init__(self, text: str, origin: Place) -> None:
        self._origin = origin
        self._places: dict[int, Place] = {}
        self.tokens = list(_tokens(text, origin))
        self.index = 0
        self.kind = self.tokens[0].kind

    @property
    def place(self) -> Place:
        line = self.tokens[self.index].line
        if line not in self._places:
            self._places[line] = replace(self._origin, line=line)
        return self._places[line]

    @property
    def following(self) -> str:
        return self.tokens[min(self.index + 1, len(self.tokens) - 1)].kind

    def take(self, *kinds: str) -> str:
        """The next token's text. It must be of one of these kinds, if any are given."""
        if self.kind == "eof" or (kinds and self.kind not in kinds):
            raise self.unexpected()
        self.index += 1
        self.kind = self.tokens[self.index].kind
        return self.tokens[self.index - 1].text

    def accept(self, *kinds: str) -> str:
        return self.take() if self.kind in kinds else ""

    def string(self) -> str:
        return re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[1]), self.take("string")[1:-1])

    def unexpected(self, remedy: str = "") -> InputError:
        text = self.tokens[self.index].text[:40].partition("\n")[0]
        found = "the end of the file" if self.kind == "eof" else f"'{text}'"
        return self.place.error(
            f"syntax error at {found}",
            remedy or "Look for a missing semicolon or bracket just before it.",
        )


def _tokens(text: str, origin: Place) -> Iterator[Token]:
    position = counted = depth = 0
    line = origin.line
    while (match := _TOKEN.match(text, position)) and (kind := match.lastgroup or "") != "eof":
        word, start, position = match[kind], match.start(kind), match.end()
        line += text.count("\n", counted, start)
        counted = start
        if word == "annotation":
            end = _closing(text, position)
            kind, word, position = word, text[position:end], end
        elif kind == "symbol" or word in _KEYWORDS:
            kind = word
            if (depth := depth + _DEPTHS.get(word, 0)) > DEEPEST_BRACKETS:
                raise replace(origin, line=line).error(
                    f"brackets are nested beyond the limit of {DEEPEST_BRACKETS}"
                )
        yield Token(kind, word, line)
    yield Token("eof", "", line)


def _closing(text: str, position: int) -> int:
    """Where the brackets that open next are closed."""
    depth = 0
    for match in _BRACKET.finditer(text, position):
        if match[1] and (depth := depth + _DEPTHS[match[1]]) <= 0:
            return match.end()
    return len(text)
