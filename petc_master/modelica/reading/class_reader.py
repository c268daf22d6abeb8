"""From pymoca's parse tree to our nodes: classes and their elements."""

import re
from dataclasses import replace

from petc_master.errors import InputError
from petc_master.modelica.reading import syntax
from petc_master.modelica.reading.expression_reader import (
    Context,
    ExpressionReader,
    rule,
    unquoted,
    words,
)
from petc_master.modelica.reading.syntax import Definition, Modification

_REFUSED_PREFIXES = (
    *("redeclare", "inner", "outer", "stream", "discrete"),
    *("expandable", "operator", "impure", "external"),
)


class ClassReader(ExpressionReader):
    def definition(self, context: Context) -> Definition:
        prefixes, specifier = context.class_prefixes(), context.class_specifier()
        name = next(word for word in words(specifier) if word != "extends")
        definition = Definition(name, words(prefixes.class_type())[-1], self.place(context))
        definition.is_partial = bool(prefixes.PARTIAL())
        definition.is_encapsulated = bool(context.ENCAPSULATED())
        try:
            self._prefixes(prefixes.class_type())
            self._specifier(definition, specifier)
        except InputError as error:
            definition.refusal = error
        return definition

    def _prefixes(self, context: Context) -> frozenset[str]:
        for word in words(context):
            if word in _REFUSED_PREFIXES:
                raise self.place(context).unsupported(f"'{word}'")
        return frozenset(words(context))

    def _specifier(self, definition: Definition, context: Context) -> None:
        match rule(context):
            case "class_spec_comp":
                if (closing := context.IDENT(1)).getText() != definition.name:
                    place = replace(definition.place, line=closing.symbol.line)
                    raise place.error(f"'end {closing.getText()}' closes {definition.name}")
                definition.description = _description(context)
                self._composition(definition, context.composition())
                definition.annotations = _annotations(context.composition())
            case "class_spec_base":
                definition.is_short = True
                definition.annotations = _annotations(context.comment())
                definition.description = _description(context.comment())
                prefixes = self._prefixes(context.base_prefix().type_prefix())
                definition.extends.append(self._extends(context, prefixes))
            case "class_spec_enum":
                raise definition.place.unsupported("an enumeration", "Use an Integer.")
            case _:
                raise definition.place.unsupported("this form of class definition")

    def _composition(self, definition: Definition, context: Context) -> None:
        visibility: frozenset[str] = frozenset()
        for child in context.getChildren():
            if hasattr(child, "symbol"):
                if child.getText() == "external":
                    raise replace(definition.place, line=child.symbol.line).unsupported(
                        "'external'"
                    )
                visibility = frozenset({child.getText()} & {"protected"})
            elif rule(child) == "element_list":
                for element in child.element():
                    self._element(definition, element.getChild(0), visibility)
            elif rule(child) in ("equation_section", "algorithm_section"):
                body = self.block(child.children[-1])
                is_algorithm = rule(child) == "algorithm_section"
                definition.sections.append(
                    syntax.Section(self.place(child), body, bool(child.INITIAL()), is_algorithm)
                )

    def _element(self, definition: Definition, context: Context, shared: frozenset[str]) -> None:
        if rule(context) == "import_clause":
            self._import(definition, context)
        elif rule(context) == "extends_clause":
            definition.extends.append(self._extends(context, shared))
        else:
            prefixes = shared | self._prefixes(context)
            if rule(context) == "replaceable_element" and context.constraining_clause():
                raise self.place(context).unsupported("'constrainedby'")
            if context.comp_elem:
                definition.declarations += self._declarations(context.comp_elem, prefixes)
                return
            nested = self.definition(context.class_elem)
            if definition.classes.setdefault(nested.name, nested) is not nested:
                raise nested.place.error(f"{nested.name} is defined twice")

    def _import(self, definition: Definition, context: Context) -> None:
        target = self.reference(context.component_reference())
        target = replace(target, is_global=True)
        if ".*" in words(context):
            definition.wildcard_imports.append(target)
            return
        if context.import_list():
            names = context.import_list().getText().split(",")
            found = {name: replace(target, parts=(*target.parts, (name, ()))) for name in names}
        else:
            found = {context.IDENT().getText() if context.IDENT() else target.parts[-1][0]: target}
        for name, imported in found.items():
            if definition.imports.setdefault(name, imported) != imported:
                raise target.place.error(f"{name} is imported twice")

    def _extends(self, context: Context, prefixes: frozenset[str]) -> syntax.Extends:
        place = self.place(context)
        modification = Modification(place, arguments=self._arguments(context.class_modification()))
        base = self.reference(context.component_reference())
        if any(subscripts for _, subscripts in base.parts):
            raise place.unsupported("an array type", "Put the dimensions on the variable.")
        return syntax.Extends(place, base, modification, prefixes)

    def _declarations(self, context: Context, shared: frozenset[str]) -> list[syntax.Declaration]:
        prefixes = shared | self._prefixes(context.type_prefix())
        found = []
        for entry in context.component_list().component_declaration():
            declared, condition = entry.declaration(), entry.condition_attribute()
            modification = self._modification(declared, declared.modification())
            declaration = syntax.Declaration(
                self.place(entry),
                declared.IDENT().getText(),
                self.reference(context.type_specifier()),
                replace(modification, final="final" in prefixes),
                prefixes,
                self.subscripts(declared.array_subscripts())
                + self.subscripts(context.array_subscripts()),
                self.expression(condition.expression()) if condition else None,
                _description(entry.comment()),
                _annotations(entry.comment()),
            )
            found.append(declaration)
        return found

    def _modification(self, owner: Context, context: Context | None) -> Modification:
        if not context:
            return Modification(self.place(owner))
        value = self.expression(context.expression()) if context.expression() else None
        nested = context.class_modification() if rule(context) == "modification_class" else None
        return Modification(self.place(owner), value=value, arguments=self._arguments(nested))

    def _arguments(self, context: Context | None) -> tuple[Modification, ...]:
        arguments = context.argument_list() if context else None
        return tuple(map(self._argument, arguments.argument())) if arguments else ()

    def _argument(self, context: Context) -> Modification:
        place, prefixed = self.place(context), context.element_modification_or_replaceable()
        if not prefixed or not (element := prefixed.element_modification()):
            raise place.unsupported("'redeclare'")
        *outer, (name, subscripts) = self.reference(element.component_reference()).parts
        if subscripts or any(subscripts for _, subscripts in outer):
            raise place.error("one element of an array cannot be modified", "Give the whole array.")
        inner = self._modification(element, element.modification())
        modification = replace(inner, name=name, final=bool(prefixed.FINAL()))
        for name, _ in reversed(outer):
            modification = Modification(place, name, arguments=(modification,))
        return replace(modification, each=bool(prefixed.EACH()))


def _annotations(context: Context) -> dict[str, float]:
    text = "".join(c.getText() for c in context.getChildren() if rule(c) == "annotation")
    found = re.findall(r"[(,](\w+)=(true|false|[-+]?[\d.]+(?:[eE][-+]?\d+)?)(?=[,)])", text)
    return {name: float({"true": 1, "false": 0}.get(value, value)) for name, value in found}


def _description(context: Context) -> str:
    return "".join(map(unquoted, context.string_comment().STRING()))
