"""The grammar of expressions, equations and statements."""

import math
from collections.abc import Callable

from petc_master.modelica.reading import syntax
from petc_master.modelica.reading.syntax import Node
from petc_master.modelica.reading.tokens import Cursor

# From the loosest binding to the tightest: the operators between operands, and before one.
_LEVELS = (
    (("or",), ()),
    (("and",), ()),
    (("<", "<=", ">", ">=", "==", "<>"), ("not",)),
    (("+", "-", ".+", ".-"), ()),
    (("*", "/", ".*", "./"), ()),
)
_SIGNS = ("+", "-", ".+", ".-")
_AFTER_A_BLOCK = (
    *("end", "else", "elseif", "elsewhen", "equation", "algorithm"),
    *("public", "protected", "external", "annotation"),
)
_LARGEST_INTEGER = 2**53


class ExpressionParser(Cursor):
    _loops = 0  # around the present statement

    def expression(self) -> Node:
        place = self.place
        if self.accept("if"):
            branches = self._branches("elseif", self.expression)
            self.take("else")
            chosen = self.expression()
            for condition, value in reversed(branches):
                chosen = syntax.Choice(place, condition, value, chosen)
            return chosen
        first = self._operation(0)
        if not self.accept(":"):
            return first
        second = self._operation(0)
        if self.accept(":"):
            return syntax.Range(place, first, second, self._operation(0))
        return syntax.Range(place, first, syntax.Literal(place, 1), second)

    def _branches(self, keyword: str, body: Callable[[], syntax.T]) -> list[tuple[Node, syntax.T]]:
        found: list[tuple[Node, syntax.T]] = []
        while not found or self.accept(keyword):
            condition = self.expression()
            self.take("then")
            found.append((condition, body()))
        return found

    def _operation(self, level: int) -> Node:
        if level == len(_LEVELS):
            return self._factor()
        between, before = _LEVELS[level]
        if self.kind in before:
            return syntax.Unary(self.place, self.take(), self._operation(level))
        first, rest = self._operation(level + 1), []
        while self.kind in between:
            rest.append((self.take(), self._operation(level + 1)))
        return syntax.Chain(first.place, first, tuple(rest)) if rest else first

    def _factor(self) -> Node:
        if self.kind in _SIGNS:
            return syntax.Unary(self.place, self.take()[-1], self._factor())
        base = self._primary()
        if not (symbol := self.accept("^", ".^")):
            return base
        if self.kind in _SIGNS:
            raise self.unexpected("Put a signed exponent in brackets, as in 10^(-3).")
        return syntax.Chain(base.place, base, ((symbol, self._primary()),))

    def _primary(self) -> Node:
        place = self.place
        match self.kind:
            case "name" | ".":
                name = self.reference()
                return self.call(name) if self.tokens[self.index].kind == "(" else name
            case "number":
                return self._number()
            case "string":
                return syntax.Literal(place, self.string())
            case "true" | "false":
                return syntax.Literal(place, self.take() == "true")
            case "end":
                self.take()
                return syntax.End(place)
            case "initial" | "pure":
                return self.call(syntax.reference(place, self.take()))
            case "(":
                targets = self.listed("(", ")", self._optional)
                only = targets[0] if len(targets) == 1 else None
                return only or syntax.Outputs(place, targets)
            case "[":
                return syntax.Matrix(place, self.listed("[", "]", self._row, ";"))
        return self._array()

    def _array(self) -> Node:
        place, items = self.place, self.listed("{", "}", self._item)
        if len(items) == 1 and isinstance(items[0], syntax.Reduction):
            return syntax.Comprehension(place, items[0].item, items[0].iterators)
        return syntax.Array(place, items)

    def _number(self) -> Node:
        place, text = self.place, self.take()
        if text.count(".") > 1:
            raise place.error(f"syntax error: {text[:40]} is not a number")
        if math.isinf(value := float(text)):
            raise place.error(f"the number {text[:40]} is too large")
        is_whole = text.isdigit() and value < _LARGEST_INTEGER
        return syntax.Literal(place, int(value) if is_whole else value)

    def listed(
        self, opening: str, closing: str, item: Callable[[], syntax.T], separator: str = ","
    ) -> tuple[syntax.T, ...]:
        self.take(opening)
        items = [] if self.kind == closing else [item()]
        while self.accept(separator):
            items.append(item())
        self.take(closing)
        return tuple(items)

    def _optional(self) -> Node | None:
        return None if self.kind in (",", ")") else self.expression()

    def _row(self) -> tuple[Node, ...]:
        items = [self.expression()]
        while self.accept(","):
            items.append(self.expression())
        return tuple(items)

    def _item(self) -> Node:
        place = self.place
        if self.accept("function"):
            return syntax.Closure(place, self.call(self.reference()))
        item = self.expression()
        return syntax.Reduction(place, item, self._iterators()) if self.accept("for") else item

    def reference(self, *, subscripted: bool = True) -> syntax.Reference:
        place, is_global = self.place, bool(self.accept("."))
        parts = [(self.take("name"), self.subscripts() if subscripted else ())]
        while self.kind == "." and self.following == "name":
            self.take()
            parts.append((self.take(), self.subscripts() if subscripted else ()))
        return syntax.Reference(place, tuple(parts), is_global)

    def subscripts(self) -> syntax.Subscripts:
        if self.kind != "[":
            return ()
        return self.listed("[", "]", lambda: None if self.accept(":") else self.expression())

    def call(self, function: syntax.Reference) -> syntax.Call:
        given = self.listed("(", ")", self._argument)
        named = tuple((name, value) for name, value in given if name)
        if any(name for name, _ in given[: len(given) - len(named)]):
            raise function.place.error("syntax error: an unnamed argument follows a named one")
        positional = tuple(value for name, value in given if not name)
        return syntax.Call(function.place, function, positional, named)

    def _argument(self) -> tuple[str, Node]:
        name = self.take("name") if self.following == "=" else ""
        if name:
            self.take()
        return name, self._item()

    def _iterators(self) -> syntax.Iterators:
        found: list[tuple[str, Node | None]] = []
        while not found or self.accept(","):
            found.append((self.take("name"), self.expression() if self.accept("in") else None))
        return tuple(found)

    def description(self) -> str:
        parts = [self.string()] if self.kind == "string" else []
        while parts and self.accept("+"):
            parts.append(self.string())
        return "".join(parts)

    def block(self, equals: str) -> tuple[Node, ...]:
        """Equations, if `equals` is "=", or statements, if it is ":="."""
        found = []
        while self.kind not in _AFTER_A_BLOCK and not self.at_initial_section:
            found.append(self._clause(equals))
            self.description()
            self.accept("annotation")
            self.take(";")
        return tuple(found)

    @property
    def at_initial_section(self) -> bool:
        return self.kind == "initial" and self.following != "("

    def _clause(self, equals: str) -> Node:
        place = self.place
        if keyword := self.accept("if", "when", "for", *(["while"] if equals == ":=" else [])):
            self._loops += keyword in ("for", "while")
            compound = self._compound(keyword, equals)
            self._loops -= keyword in ("for", "while")
            self.take("end")
            self.take(keyword)
            return compound
        if equals == ":=" and self.kind in ("break", "return"):
            if self.kind == "break" and not self._loops:
                raise place.error("'break' is not in a loop")
            return syntax.Leave(place, self.take())
        if equals == "=" and self.accept("connect"):
            if len(sides := self.listed("(", ")", self.reference)) != 2:
                raise place.error("syntax error: connect() takes two connectors")
            return syntax.Connect(place, *sides)
        left = self.expression()
        if isinstance(left, syntax.Call) and self.kind != equals:
            return left
        self.take(equals)
        return syntax.Equality(place, left, self.expression())

    def _compound(self, keyword: str, equals: str) -> Node:
        place = self.place
        if keyword == "for":
            iterators = self._iterators()
            self.take("loop")
            return syntax.For(place, iterators, self.block(equals))
        if keyword == "while":
            condition = self.expression()
            self.take("loop")
            return syntax.While(place, condition, self.block(equals))
        branches = self._branches(f"else{keyword}", lambda: self.block(equals))
        if keyword == "when":
            return syntax.When(place, tuple(branches))
        rest = self.block(equals) if self.accept("else") else ()
        for condition, body in reversed(branches):
            rest = (syntax.If(condition.place, condition, body, rest),)
        return rest[0]
