"""From the sources of a model with scalar variables to its flat form."""

from typing import Any

import casadi
from pymoca import ast, parser

from petc_master.modelica.flat import Equation, FlatModel, Variable
from petc_master.modelica.refusal import Place
from petc_master.modelica.sources import Sources


def flatten(sources: Sources, model_class: str | None) -> FlatModel:
    place = Place(sources.main, 1)
    name, tree = list(parser._parse(sources.texts[sources.main], False).classes.items())[-1]
    model = FlatModel(name, "", place)
    known = {"time": model.time}
    for symbol in tree.symbols.values():
        role: Any = symbol.prefixes[0] if symbol.prefixes else "local"
        known[symbol.name] = model.add(Variable(symbol.name, place, role))

    def value(node: Any) -> Any:
        if isinstance(node, ast.Primary):
            return casadi.SX(float(node.value))
        if isinstance(node, ast.ComponentRef):
            return known[node.name].symbol
        operator, operands = str(node.operator), [value(o) for o in node.operands]
        if operator == "der":
            return model.derivative_of(model.variable_of(operands[0])).symbol
        if len(operands) == 1:
            return -operands[0] if operator == "-" else getattr(casadi, operator)(operands[0])
        names = {"+": "plus", "-": "minus", "*": "times", "/": "rdivide", "^": "power"}
        return getattr(casadi, names[operator])(*operands)

    for symbol in tree.symbols.values():
        for argument in symbol.class_modification.arguments if symbol.class_modification else ():
            key, given = argument.value.component.name, argument.value.modifications[0]
            if key in ("start", "value"):
                setattr(known[symbol.name], key.replace("value", "binding"), value(given))
    model.equations = [Equation(value(e.left), value(e.right), place) for e in tree.equations]
    return model
