"""From pymoca's parse tree to our nodes: expressions, equations and statements."""

import math
import re
from pathlib import Path
from typing import Any, TypeAlias

from petc_master.modelica.reading import syntax
from petc_master.modelica.reading.syntax import Node
from petc_master.modelica.refusal import Place

Context: TypeAlias = Any  # a node of the parse tree
_BINARY = ("expr_mul", "expr_add", "expr_rel", "expr_and", "expr_or")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


def rule(context: Context) -> str:
    """The name of the grammar's rule or labelled alternative."""
    return type(context).__name__.removesuffix("Context").lower()


def words(context: Context) -> list[str]:
    """The tokens directly below a node."""
    return [child.getText() for child in context.getChildren() if hasattr(child, "symbol")]


def unquoted(token: Context) -> str:
    return re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[1]), token.getText()[1:-1])


class ExpressionReader:
    def __init__(self, file: Path) -> None:
        self._file = file

    def place(self, context: Context) -> Place:
        return Place(self._file, context.start.line)

    def expression(self, context: Context) -> Node:
        place = self.place(context)
        match rule(context):
            case "expression_simple" | "expr_primary" | "argument_expression":
                return self.expression(context.getChild(0))
            case "expression_if":
                *values, chosen = map(self.expression, context.blocks)
                for condition, value in reversed(
                    list(zip(context.conditions, values, strict=True))
                ):
                    chosen = syntax.Choice(place, self.expression(condition), value, chosen)
                return chosen
            case "simple_expression":
                first, *rest = map(self.expression, context.expr())
                step = rest[0] if len(rest) == 2 else syntax.Literal(place, 1.0)
                return syntax.Range(place, first, step, rest[-1]) if rest else first
            case "expr_signed" | "expr_not":
                return syntax.Unary(place, words(context)[0], self.expression(context.expr()))
            case "expr_exp":
                base, exponent = map(self.expression, context.primary())
                return syntax.Chain(place, base, ((words(context)[0], exponent),))
            case name if name in _BINARY:
                operations = []
                while rule(context) in _BINARY:
                    operations.append((words(context)[0], self.expression(context.expr(1))))
                    context = context.expr(0)
                return syntax.Chain(place, self.expression(context), tuple(reversed(operations)))
            case "argument_function":
                raise place.unsupported("a function as an argument")
            case _:
                return self._primary(context, place)

    def _primary(self, context: Context, place: Place) -> Node:
        match rule(context).removeprefix("primary_"):
            case "unsigned_number":
                return syntax.Literal(place, _number(context.getText(), place))
            case "string":
                return syntax.Literal(place, unquoted(context))
            case "true" | "false" as truth:
                return syntax.Literal(place, truth == "true")
            case "end":
                return syntax.End(place)
            case "component_reference":
                return self.reference(context.component_reference())
            case "function":
                return self._call(self.reference(context.component_reference()), context)
            case "derivative" | "initial":
                return self._call(syntax.reference(place, words(context)[0]), context)
            case "output_expression_list":
                targets = self._outputs(context.output_expression_list())
                only = targets[0] if len(targets) == 1 else None
                return only or syntax.Outputs(place, targets)
            case "expression_list":
                rows = (row.expression() for row in context.expression_list())
                return syntax.Matrix(place, tuple(tuple(map(self.expression, r)) for r in rows))
            case "function_arguments" if not context.function_arguments().named_arguments():
                items = self._positional(context.function_arguments())
                looped = context.function_arguments().for_indices()
                return items[0] if looped else syntax.Array(place, items)
        raise place.unsupported("this kind of expression")

    def reference(self, context: Context) -> syntax.Reference:
        """From a component reference, a name or a type specifier."""
        if rule(context) == "component_reference":
            parts = tuple(
                (part.IDENT().getText(), self.subscripts(part.array_subscripts()))
                for part in context.component_reference_element()
            )
        else:
            parts = tuple((c.getText(), ()) for c in context.getChildren() if c.getText() != ".")
        return syntax.Reference(self.place(context), parts, context.start.text == ".")

    def subscripts(self, context: Context | None) -> syntax.Subscripts:
        entries = [entry.expression() for entry in context.subscript()] if context else []
        return tuple(self.expression(entry) if entry else None for entry in entries)

    def _outputs(self, context: Context) -> tuple[Node | None, ...]:
        targets: list[Node | None] = [None]
        for child in context.getChildren():
            if hasattr(child, "symbol"):
                targets.append(None)
            else:
                targets[-1] = self.expression(child)
        return tuple(targets)

    def _call(self, function: syntax.Reference, context: Context) -> syntax.Call:
        arguments = context.function_call_args().function_arguments()
        if not arguments:
            return syntax.Call(function.place, function, ())
        named = arguments.named_arguments().named_argument() if arguments.named_arguments() else []
        return syntax.Call(
            function.place,
            function,
            self._positional(arguments),
            tuple((a.IDENT().getText(), self.expression(a.function_argument())) for a in named),
        )

    def _positional(self, context: Context) -> tuple[Node, ...]:
        items = tuple(map(self.expression, context.function_argument()))
        if not (loops := context.for_indices()):
            return items
        if len(items) > 1 or len(loops) > 1:
            raise self.place(context).error("syntax error: 'for' must follow a single expression")
        return (syntax.Comprehension(self.place(context), items[0], self._iterators(loops[0])),)

    def _iterators(self, context: Context) -> syntax.Iterators:
        if not all(index.expression() for index in context.for_index()):
            raise self.place(context).unsupported("'for' without a range", "Write for i in 1:n.")
        return tuple(
            (index.IDENT().getText(), self.expression(index.expression()))
            for index in context.for_index()
        )

    def block(self, context: Context) -> tuple[Node, ...]:
        """The equations or statements of a block."""
        entries = (child for child in context.getChildren() if not hasattr(child, "symbol"))
        return tuple(self._clause(entry.getChild(0)) for entry in entries)

    def _clause(self, context: Context) -> Node:
        place, inner = self.place(context), context.getChild(0)
        match rule(context).partition("_")[2]:
            case "simple":
                return syntax.Equality(
                    place, self.expression(inner), self.expression(context.expression())
                )
            case "component_reference" if context.expression():
                return syntax.Equality(
                    place, self.reference(inner), self.expression(context.expression())
                )
            case "function" | "component_reference":
                return self._call(self.reference(inner), context)
            case "component_function":
                targets = syntax.Outputs(place, self._outputs(context.output_expression_list()))
                call = self._call(self.reference(context.component_reference()), context)
                return syntax.Equality(place, targets, call)
            case "connect_clause":
                return syntax.Connect(place, *map(self.reference, inner.component_reference()))
            case "if":
                blocks = [self.block(block) for block in inner.blocks]
                rest = blocks.pop() if len(blocks) > len(inner.conditions) else ()
                for condition, body in reversed(list(zip(inner.conditions, blocks, strict=True))):
                    rest = (
                        syntax.If(self.place(condition), self.expression(condition), body, rest),
                    )
                return rest[0]
            case "for":
                return syntax.For(place, self._iterators(inner.indices), self.block(inner.block))
            case "while":
                return syntax.While(
                    place, self.expression(inner.condition), self.block(inner.block)
                )
            case "break" | "return" as keyword:
                return syntax.Leave(place, keyword)
        raise place.unsupported(f"'{context.start.text}'")


def _number(text: str, place: Place) -> float:
    try:
        value = float(text)
    except ValueError:
        raise place.error(f"syntax error: {text[:40]} is not a number") from None
    if math.isinf(value):
        raise place.error(f"the number {text[:40]} is too large")
    return value
