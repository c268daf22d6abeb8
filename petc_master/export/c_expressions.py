"""An agent's expressions as C functions that compute what the engine does, in the same order."""

from collections.abc import Iterator

from petc_master.export import c_values as c
from petc_master.export.agent import ExportedAgent
from petc_master.export.names import identifiers
from petc_master.scenario.expressions import (
    LAW_SCOPES,
    TIME,
    WEIGHT,
    Apply,
    Constant,
    Lookup,
    Name,
    Node,
    Sum,
    names,
    substitute,
)

_COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_OWN_FUNCTIONS = {"min": "lesser", "max": "greater"} | {
    name: name for name in ("sign", "clip", "modulo", "square")
}
_IN_LIBM = {"abs": "fabs", "power": "pow"}
# Of finite numbers, these always have a finite value.
_HARMLESS = {"abs", "sin", "cos", "atan", "atan2", "tanh", "floor", "ceil"}
_HARMLESS |= {"min", "max", "sign", "clip"}
# Before a sender, whose own name has no dot but may be `own` or `local`.
_HELD = "held."
# How tightly a piece of C binds.
_SUM, _PRODUCT, _SIGNED, _ATOM = range(4)


class Expressions:
    """It gathers the tables that its functions look up."""

    def __init__(self, agent: ExportedAgent, *, is_float: bool) -> None:
        self.tables: dict[Lookup, str] = {}
        self._agent = agent
        self._is_float = is_float
        self._locals: dict[Name, str] = {}

    def function(self, name: str, node: Node) -> list[str]:
        node = self._spelt_out(node)
        read = dict.fromkeys(each for each, _ in names(node))
        self._locals = identifiers((each, _label(each)) for each in read)
        body = [f"const law_real {self._locals[each]} = {self._place(each)};" for each in read]
        value = self._code(node)
        body += ["(void)agent;"] * (not read) + ["(void)defined;"] * ("(defined," not in value)
        return [
            f"static law_real {name}(const {self._agent.prefix}_agent *agent, bool *defined) {{",
            *(line for each in (*body, f"return {value};") for line in c.statement(each)),
            "}",
        ]

    def _spelt_out(self, node: Node) -> Node:
        """With each sum as its terms, which name their senders."""
        match node:
            case Sum(body):
                return Apply("add", (Constant(0.0), *self._terms(body)))
            case Name(scope, name) if scope not in ("", *LAW_SCOPES) and _HELD not in scope:
                return Name(_HELD + scope, name)
            case Apply("power", (base, Constant(2.0))):
                return Apply("square", (self._spelt_out(base),))
            case Apply(operation, arguments):
                return Apply(operation, tuple(map(self._spelt_out, arguments)))
        return node

    def _terms(self, body: Node) -> Iterator[Node]:
        agent = self._agent
        for link in agent.scenario.heard_by(agent.name):
            held: dict[Name, Node] = {
                Name("other", output): Name(_HELD + link.sender, output)
                for output in agent.senders[link.sender]
            }
            yield self._spelt_out(substitute(body, held | {WEIGHT: Constant(link.weight)}))

    def _place(self, name: Name) -> str:
        agent, index = self._agent, self._agent.indices
        if name == TIME:
            return "(double)agent->time / 1e9"
        if name.scope == "local":
            place = f"measured[{index['measured', name.name]}]"
        elif name.scope == "own" and agent.name not in agent.senders:
            place = f"sent[{index['measured', name.name]}]"
        else:
            sender = agent.name if name.scope == "own" else name.scope.removeprefix(_HELD)
            place = f"held[{index['from', sender]}][{index['held', sender, name.name]}]"
        return f"{'(double)' * (agent.is_float and not self._is_float)}agent->{place}"

    def _code(self, node: Node, at_least: int = _SUM) -> str:
        code, binding = self._bound(node)
        return code if binding >= at_least else f"({code})"

    def _bound(self, node: Node) -> tuple[str, int]:
        code = self._code
        match node:
            case Constant(value):
                text = c.constant(value, is_float=self._is_float)
                return text, _SIGNED if text.startswith("-") else _ATOM
            case Name():
                return self._locals[node], _ATOM
            case Lookup(times, _, hold):
                table = self.tables.setdefault(node, f"TABLE_{len(self.tables) + 1}")
                return f"look_up({table}, {len(times)}, {str(hold).lower()}, t)", _ATOM
            case Apply("negative", (operand,)):
                return f"-{code(operand, _ATOM)}", _SIGNED
            case Apply("add", (first, *others)):
                return " ".join([code(first), *map(self._added, others)]), _SUM
            case Apply("multiply", (left, right)):
                return f"{code(left, _PRODUCT)} * {code(right, _SIGNED)}", _PRODUCT
            case Apply("divide", (left, right)):
                text = f"{code(left, _PRODUCT)} / {code(right, _SIGNED)}"
                is_harmless = isinstance(right, Constant) and right.value != 0
                return (text, _PRODUCT) if is_harmless else (_checked(text), _ATOM)
            case Apply("choose", (condition, chosen, otherwise)):
                return f"({self._truth(condition)} ? {code(chosen)} : {code(otherwise)})", _ATOM
            case Apply(operation, _) if operation in _COMPARISONS:
                return f"(law_real)({self._truth(node)})", _SIGNED
        assert isinstance(node, Apply)
        operation = node.operation
        in_libm = _IN_LIBM.get(operation, operation) + "f" * self._is_float
        text = f"{_OWN_FUNCTIONS.get(operation, in_libm)}({', '.join(map(code, node.arguments))})"
        return text if operation in _HARMLESS else _checked(text), _ATOM

    def _added(self, term: Node) -> str:
        match term:
            case Apply("negative", (operand,)):
                return f"- {self._code(operand, _PRODUCT)}"
        return f"+ {self._code(term, _PRODUCT)}"

    def _truth(self, node: Node) -> str:
        if not (isinstance(node, Apply) and node.operation in _COMPARISONS):
            node = Apply("not_equal", (node, Constant(0.0)))
        return f" {_COMPARISONS[node.operation]} ".join(map(self._code, node.arguments))


def _checked(code: str) -> str:
    return f"checked(defined, {code})"


def _label(name: Name) -> str:
    return str(name).replace(".", "_")
