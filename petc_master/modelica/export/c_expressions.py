"""Numbers, texts and expressions as C."""

import math
from collections.abc import Mapping, Sequence

import casadi

from petc_master.modelica.flat.graph import Scalar, nodes

_LONGEST_TEXT = 500
_FUNCTIONS = (
    *("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "floor", "ceil", "fabs"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
_C = {
    **{getattr(casadi, f"OP_{name.upper()}"): f"{name}({{0}})" for name in _FUNCTIONS},
    casadi.OP_ADD: "{0} + {1}",
    casadi.OP_SUB: "{0} - {1}",
    casadi.OP_MUL: "{0} * {1}",
    casadi.OP_DIV: "{0} / {1}",
    casadi.OP_NEG: "-{0}",
    casadi.OP_SQ: "{0} * {0}",
    casadi.OP_TWICE: "2 * {0}",
    casadi.OP_INV: "1 / {0}",
    casadi.OP_POW: "pow({0}, {1})",
    casadi.OP_CONSTPOW: "pow({0}, {1})",
    casadi.OP_ATAN2: "atan2({0}, {1})",
    casadi.OP_LT: "op_less({0}, {1})",
    casadi.OP_LE: "op_at_most({0}, {1})",
    casadi.OP_EQ: "op_equal({0}, {1})",
    casadi.OP_NE: "op_not(op_equal({0}, {1}))",
    casadi.OP_NOT: "op_not({0})",
    casadi.OP_IF_ELSE_ZERO: "op_if({0}, {1})",
    casadi.OP_FMIN: "op_min({0}, {1})",
    casadi.OP_FMAX: "op_max({0}, {1})",
    casadi.OP_SIGN: "op_sign({0})",
}


def c_number(value: float) -> str:
    if math.isnan(value):
        return "NAN"
    text = "INFINITY" if math.isinf(value) else repr(abs(value))
    return f"(-{text})" if value < 0 else text


def c_string(text: str) -> str:
    """A literal in which nothing that a user wrote can end it, or form a trigraph."""
    plain = b" .,:_-+=<>()[]'"
    letters = (
        chr(byte) if bytes([byte]).isalnum() or byte in plain else f"\\{byte:03o}"
        for byte in text[:_LONGEST_TEXT].encode(errors="replace")
    )
    return f'"{"".join(letters)}"'


def c_statements(
    templates: Sequence[str], expressions: Sequence[Scalar], symbols: Mapping[int, str]
) -> list[str]:
    """The templates, with {0}, {1} and so on standing for the expressions' values."""
    lines: list[str] = []
    names: dict[int, str] = {}
    for node, operands in nodes(expressions):
        key = node.element_hash()
        if operands:
            value = _C[node.op()].format(*(names[o.element_hash()] for o in operands))
            names[key] = f"t{len(lines)}"
            lines.append(f"const double {names[key]} = {value};")
        else:
            names[key] = symbols.get(key) or c_number(float(node))
    values = [names[expression.element_hash()] for expression in expressions]
    if not lines:
        return [template.format(*values) for template in templates]
    return braced("", [*lines, *(template.format(*values) for template in templates)])


def braced(opening: str, lines: Sequence[str], closing: str = "") -> list[str]:
    return [f"{opening} {{".lstrip(), *(f"    {line}" for line in lines), f"}}{closing}"]
