"""From Modelica text to class definitions."""

import re
from dataclasses import replace
from functools import lru_cache

from petc_master.errors import InputError
from petc_master.modelica.reading import syntax
from petc_master.modelica.reading.expressions import ExpressionParser
from petc_master.modelica.reading.syntax import Declaration, Definition, Modification
from petc_master.modelica.reading.tokens import COMMENT, STRING
from petc_master.modelica.refusal import Place

_KINDS = ("class", "model", "record", "block", "connector", "type", "package", "function")
_CLASS_PREFIXES = ("encapsulated", "partial", "expandable", "operator", "pure", "impure")
_ELEMENT_PREFIXES = ("redeclare", "final", "inner", "outer", "replaceable")
_TYPE_PREFIXES = ("flow", "stream", "discrete", "parameter", "constant", "input", "output")
_FLAG = re.compile(rf"{STRING}|{COMMENT}|\b(Evaluate|absoluteValue)\s*=\s*(true|false)\b")
_EXPERIMENT = re.compile(rf"{STRING}|{COMMENT}|\b(experiment)\s*\(")


@lru_cache(maxsize=1000)
def parse(text: str, origin: Place) -> tuple[Definition, ...]:
    """The classes in a file. Callers share them, and must not change them."""
    return _Parser(text, origin).file()


def experiment(definition: Definition) -> dict[str, syntax.Node]:
    """The settings in a class's experiment annotation."""
    for match in _EXPERIMENT.finditer(definition.annotation):
        if match[1]:
            parser = _Parser(definition.annotation[match.end(1) :], definition.place)
            return {given.name: given.value for given in parser.arguments() if given.value}
    return {}


def flag(annotation: str, name: str) -> bool | None:
    """What an annotation says of Evaluate or absoluteValue, if anything."""
    found = _FLAG.findall(annotation) if name in annotation else ()
    return next((value == "true" for key, value in found if key == name), None)


class _Parser(ExpressionParser):
    def file(self) -> tuple[Definition, ...]:
        if self.accept("within"):
            if self.kind != ";":
                self.reference()
            self.take(";")
        found = []
        while self.kind != "eof":
            prefixes = self._prefixes(("final",))
            if not self._at_class:
                raise self.place.error(f"syntax error: '{self.take()[:40]}' begins no class")
            found.append(self._class(prefixes))
            self.take(";")
        return tuple(found)

    @property
    def _at_class(self) -> bool:
        return self.kind in _KINDS or self.kind in _CLASS_PREFIXES

    def _prefixes(self, allowed: tuple[str, ...]) -> frozenset[str]:
        found = set()
        while word := self.accept(*allowed):
            found.add(word)
        return frozenset(found)

    def _class(self, prefixes: frozenset[str]) -> Definition:
        place, first = self.place, self.index
        prefixes |= self._prefixes(_CLASS_PREFIXES)
        kind = "package" if "operator" in prefixes and self.kind == "name" else self.take(*_KINDS)
        extends_inherited = self.accept("extends")
        definition = Definition(self.take("name"), kind, place, prefixes=prefixes)
        if extends_inherited:
            modification = Modification(place, arguments=self.arguments())
            definition.extends.append(syntax.Extends(place, None, modification))
        if not extends_inherited and self.accept("="):
            self._short_class(definition)
        else:
            definition.description = self.description()
            self._composition(definition)
            closing = self.place
            if (name := self.take("name")) != definition.name:
                raise closing.error(f"'end {name}' closes {definition.name}")
        definition.signature = hash(tuple(token.text for token in self.tokens[first : self.index]))
        return definition

    def _short_class(self, definition: Definition) -> None:
        place, definition.is_short = self.place, True
        if self.accept("enumeration"):
            definition.kind = "enumeration"
            definition.literals = tuple(filter(None, self.listed("(", ")", self._literal)))
            if len(set(definition.literals)) < len(definition.literals):
                raise place.error(f"{definition.name} has a literal twice")
        else:
            prefixes, base = self._prefixes(_TYPE_PREFIXES), self.reference(subscripted=False)
            dimensions = self.subscripts()
            modification = Modification(place, arguments=self.arguments())
            definition.extends.append(
                syntax.Extends(place, base, modification, prefixes, dimensions)
            )
        definition.description, definition.annotation = self._comment()

    def _literal(self) -> str:
        name = self.take("name", ":")
        self._comment()
        return name.strip(":")

    def _comment(self) -> tuple[str, str]:
        return self.description(), self.accept("annotation")

    def _composition(self, definition: Definition) -> None:
        visibility: frozenset[str] = frozenset()
        while not self.accept("end"):
            place = self.place
            if word := self.accept("public", "protected"):
                visibility = frozenset({word} & {"protected"})
            elif self.kind in ("initial", "equation", "algorithm"):
                is_initial = bool(self.accept("initial"))
                is_algorithm = self.take("equation", "algorithm") == "algorithm"
                body = self.block(":=" if is_algorithm else "=")
                definition.sections.append(syntax.Section(place, body, is_initial, is_algorithm))
            else:
                self._element(definition, visibility)
                self.take(";")

    def _element(self, definition: Definition, visibility: frozenset[str]) -> None:
        place = self.place
        if self.kind == "annotation":
            definition.annotation += self.take()
        elif self.accept("import"):
            self._import(definition)
        elif self.accept("external"):
            definition.external = self._external(definition)
        elif self.accept("extends"):
            base = self.reference(subscripted=False)
            modification = Modification(place, arguments=self.arguments())
            definition.extends.append(syntax.Extends(place, base, modification, visibility))
            self.accept("annotation")
        else:
            for element in self._elements(visibility | self._prefixes(_ELEMENT_PREFIXES)):
                if isinstance(element, Declaration):
                    definition.declarations.append(element)
                elif definition.classes.setdefault(element.name, element) is not element:
                    raise element.place.error(f"{element.name} is defined twice")

    def _external(self, definition: Definition) -> syntax.External:
        place, name = self.place, definition.name
        self.accept("string")
        arguments = None
        if self.kind == "name":
            if (function := self.reference()) and self.accept("="):
                function = self.reference()
            name, arguments = str(function), self.call(function).arguments
        self.accept("annotation")
        return syntax.External(place, name, arguments)

    def _import(self, definition: Definition) -> None:
        alias = self.take("name") if self.following == "=" else ""
        if alias:
            self.take()
        target = replace(self.reference(subscripted=False), is_global=True)
        found = {alias or target.parts[-1][0]: target}
        if self.accept(".*") or (self.accept(".") and self.accept("*")):
            definition.wildcard_imports.append(target)
            found = {}
        elif self.kind == "{":
            names = self.listed("{", "}", lambda: self.take("name"))
            found = {name: replace(target, parts=(*target.parts, (name, ()))) for name in names}
        for name, imported in found.items():
            if definition.imports.setdefault(name, imported) != imported:
                raise target.place.error(f"{name} is imported twice")
        self._comment()

    def _elements(self, prefixes: frozenset[str], *, one: bool = False) -> list[syntax.Element]:
        """A class or some components, with the constraint that may follow."""
        if self._at_class:
            definition = self._class(prefixes)
            definition.constraint = self._constraint()
            return [definition]
        prefixes |= self._prefixes(_TYPE_PREFIXES)
        type_name, dimensions = self.reference(subscripted=False), self.subscripts()
        found = [self._declaration(type_name, prefixes, dimensions)]
        while not one and self.accept(","):
            found.append(self._declaration(type_name, prefixes, dimensions))
        constraint = self._constraint()
        return [replace(each, constraint=constraint) if constraint else each for each in found]

    def _constraint(self) -> Modification | None:
        place = self.place
        if not self.accept("constrainedby"):
            return None
        self.reference(subscripted=False)
        constraint = Modification(place, arguments=self.arguments())
        self._comment()
        return constraint

    def _declaration(
        self, type_name: syntax.Reference, prefixes: frozenset[str], shared: syntax.Subscripts
    ) -> Declaration:
        place, name, dimensions = self.place, self.take("name"), self.subscripts()
        modification = self._modification(place, "", final="final" in prefixes)
        condition = self.expression() if self.accept("if") else None
        return Declaration(
            place,
            name,
            type_name,
            modification,
            prefixes,
            dimensions + shared,
            condition,
            *self._comment(),
        )

    def _modification(self, place: Place, name: str, *, final: bool) -> Modification:
        arguments = self.arguments()
        value = self.expression() if self.accept("=", ":=") else None
        return Modification(place, name, value, arguments, final=final)

    def arguments(self) -> tuple[Modification, ...]:
        return self.listed("(", ")", self._modifying) if self.kind == "(" else ()

    def _modifying(self) -> Modification:
        place, prefixes = self.place, self._prefixes(("each", *_ELEMENT_PREFIXES))
        each = "each" in prefixes
        if prefixes & {"redeclare", "replaceable"}:
            (element,) = self._elements(prefixes - {"each"}, one=True)
            return Modification(place, element.name, each=each, redeclared=element)
        parts = self.reference().parts
        if any(subscripts for _, subscripts in parts):
            raise _one_element(place)
        modification = self._modification(place, parts[-1][0], final="final" in prefixes)
        self.description()
        for name, _ in reversed(parts[:-1]):
            modification = Modification(place, name, arguments=(modification,))
        return replace(modification, each=True) if each else modification


def _one_element(place: Place) -> InputError:
    return place.error("one element of an array cannot be modified", "Give the whole array.")
