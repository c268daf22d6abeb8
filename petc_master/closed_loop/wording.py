"""Numbers and names, written as expressions that parse back to them."""

import math
from collections.abc import Callable, Iterable, Mapping

from petc_master.scenario.expressions import Apply, Constant, Name, Node, Sum, is_name, spelt

_COMPARISON, _SUM, _PRODUCT, _POWER, _NAME = range(1, 6)
_SIGNS = {
    "multiply": (" * ", _PRODUCT),
    "divide": (" / ", _PRODUCT),
    "modulo": (" % ", _PRODUCT),
    "power": ("**", _POWER),
    "less": (" < ", _COMPARISON),
    "less_equal": (" <= ", _COMPARISON),
    "greater": (" > ", _COMPARISON),
    "greater_equal": (" >= ", _COMPARISON),
    "equal": (" == ", _COMPARISON),
    "not_equal": (" != ", _COMPARISON),
}


def rounded(value: float, digits: int, direction: Callable[[float], int] = round) -> float:
    """To significant digits. Pass math.ceil or math.floor to err on one side."""
    if not 1e-290 < abs(value) < math.inf:
        return value + 0.0
    exponent = math.floor(math.log10(abs(value))) + 1 - digits
    # The inner rounding keeps 0.3, which a float holds as 0.29999…, from going down to 0.29.
    return float(f"{direction(round(value / 10.0**exponent, 9))}e{exponent}")


def number(value: float) -> str:
    return f"{value:.15g}"


def linear_text(terms: Iterable[tuple[float, str]]) -> str:
    """The sum of each factor times its text; an empty text makes the term a constant."""
    written = ""
    for factor, text in terms:
        if factor:
            size = number(abs(factor))
            term = text if text and size == "1" else " * ".join(filter(None, (size, text)))
            signs = (" - ", " + ") if written else ("-", "")
            written += signs[bool(factor > 0)] + term
    return written or "0"


def squared(text: str) -> str:
    return f"{text}**2" if is_name(text) else f"({text})**2"


def text_of(node: Node, texts: Mapping[Name, str], place: int = 0) -> str:
    """With these texts for these names. `place` is how tightly its surroundings bind."""

    def inner(node: Node, place: int = 0) -> str:
        return text_of(node, texts, place)

    match node:
        case Constant(value):
            text, binds = number(value), _NAME if value >= 0 else _SUM
        case Name():
            text = texts.get(node) or spelt(node)
            binds = _NAME if is_name(text) or node not in texts else _SUM
        case Sum(body):
            return f"sum({inner(body)})"
        case Apply("add", terms):
            text, binds = linear_text(_as_term(term, texts) for term in terms), _SUM
        case Apply("negative") | Apply("multiply", (Constant(), _)):
            text = linear_text([_as_term(node, texts)])
            binds = _SUM if text.startswith("-") else _PRODUCT
        case Apply("choose", (condition, chosen, otherwise)):
            parts = (inner(each, _SUM) for each in (chosen, condition, otherwise))
            text, binds = "{} if {} else {}".format(*parts), 0
        case Apply(operation, (left, right)) if operation in _SIGNS:
            sign, binds = _SIGNS[operation]
            text = sign.join(inner(each, binds + 1) for each in (left, right))
        case Apply(operation, arguments):
            return f"{operation}({', '.join(map(inner, arguments))})"
    return text if binds >= place else f"({text})"


def _as_term(node: Node, texts: Mapping[Name, str]) -> tuple[float, str]:
    match node:
        case Constant(value):
            return value, ""
        case Apply("negative", (operand,)):
            factor, text = _as_term(operand, texts)
            return -factor, text
        case Apply("multiply", (Constant(value), operand)):
            factor, text = _as_term(operand, texts)
            return value * factor, text
    return 1, text_of(
        node, texts, _PRODUCT + (isinstance(node, Apply) and node.operation == "modulo")
    )
