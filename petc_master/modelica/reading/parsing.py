"""From Modelica text to class definitions.

Only pymoca's grammar is used. Its own tree has no line numbers and leaves constructs out.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pymoca.generated import ModelicaParser as grammar
from pymoca.generated.ModelicaLexer import ModelicaLexer

from petc_master.modelica.reading.class_reader import ClassReader
from petc_master.modelica.reading.syntax import Definition
from petc_master.modelica.refusal import Place

DEEPEST_BRACKETS = 40
_STRING = re.compile(r'"(?:[^"\\]|\\[\s\S])*+"')
_BRACKETS = {"(": 1, "[": 1, "{": 1, ".{": 1, ")": -1, "]": -1, "}": -1}
_DIGITS = range(ord("0"), ord("9") + 1)
_END_OF_FILE = -1


def parse(text: str, file: Path) -> list[Definition]:
    lexer = ModelicaLexer(grammar.InputStream(text + "\n"))  # a // comment must end in one
    last_line = 1 + text.rstrip().count("\n")
    _raise_errors(lexer, file, last_line)
    tokens = _checked_tokens(lexer, file)
    stream = grammar.CommonTokenStream(lexer)
    lexer.nextToken = tokens.__next__
    parser = grammar.ModelicaParser(stream)
    _raise_errors(parser, file, last_line)
    tree = parser.stored_definition()
    # The grammar stops without complaint at whatever cannot begin a class.
    if (rest := stream.LT(1)).type != _END_OF_FILE:
        raise Place(file, rest.line).error(f"syntax error: '{rest.text[:40]}' begins no class")
    reader = ClassReader(file)
    return [reader.definition(entry.class_definition()) for entry in tree.stored_definition_class()]


def _raise_errors(recogniser: Any, file: Path, last_line: int) -> None:
    class Listener(grammar.DiagnosticErrorListener.__base__):  # type: ignore[misc]
        def syntaxError(self, _: Any, token: Any, line: int, column: int, *more: Any) -> None:
            if token is None:
                found = more[0].partition("at: ")[2][:40].partition("\\n")[0]
            else:
                found = (
                    "the end of the file" if token.type == _END_OF_FILE else f"'{token.text[:40]}'"
                )
            raise Place(file, min(line, last_line)).error(
                f"syntax error at {found} (column {column + 1})",
                "Put a signed exponent in brackets, as in 10^(-3), or look for a missing bracket."
                if found in ("'-'", "'+'")
                else "Look for a missing semicolon or bracket just before it.",
            )

    recogniser.removeErrorListeners()
    recogniser.addErrorListener(Listener())


def _checked_tokens(lexer: Any, file: Path) -> Iterator[Any]:
    """The tokens, without comments and with unused annotations emptied: they are most of a file."""
    depth, previous = 0, ""
    annotation_depth: int | None = None
    held: list[Any] = []
    while (token := ModelicaLexer.nextToken(lexer)).type != _END_OF_FILE:
        if token.channel != token.DEFAULT_CHANNEL:
            continue
        if token.text == "." and lexer.inputStream.LA(1) in _DIGITS:  # the grammar lacks ".5"
            token = ModelicaLexer.nextToken(lexer)
            token.text = "." + token.text
        place = Place(file, token.line)
        # The grammar lets "\\" run on to the next quotation mark, swallowing what lies between.
        if token.type == ModelicaLexer.STRING and not _STRING.fullmatch(token.text):
            raise place.unsupported("a string that ends in a backslash", "Add a space after it.")
        depth += _BRACKETS.get(token.text, 0)
        if depth > DEEPEST_BRACKETS:
            raise place.error(f"brackets are nested beyond the limit of {DEEPEST_BRACKETS}")
        if annotation_depth is not None and depth < annotation_depth:
            annotation_depth = None
            if any(word.text in ("absoluteValue", "experiment") for word in held):
                yield from held
            held.clear()
        if annotation_depth is not None:
            held.append(token)
        else:
            yield token
            if (previous, token.text) == ("annotation", "("):
                annotation_depth = depth
        previous = token.text
    yield token
