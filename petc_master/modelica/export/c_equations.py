"""equations.h: the sorted equations as C. No text of the user's appears in it."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate

import casadi

from petc_master.modelica.export.c_tables import c_number, loops_of
from petc_master.modelica.flat.graph import nodes
from petc_master.modelica.flat.model import Scalar
from petc_master.modelica.structure.sorting import Block
from petc_master.modelica.structure.system import System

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
    casadi.OP_AND: "op_and({0}, {1})",
    casadi.OP_OR: "op_or({0}, {1})",
    casadi.OP_IF_ELSE_ZERO: "op_if({0}, {1})",
    casadi.OP_FMIN: "op_min({0}, {1})",
    casadi.OP_FMAX: "op_max({0}, {1})",
    casadi.OP_SIGN: "op_sign({0})",
}
# An optimiser's time grows faster than the length of a function.
_LINES_PER_FUNCTION = 200


def equations_header(system: System) -> str:
    writer = _Writer(system)
    parts = [
        "/* Generated: the model's equations. v holds the variables, d their tangents. */",
        *map(writer.loop, writer.loop_numbers),
        _function("compute_start", map(writer.solve, system.start_blocks), seldom=True),
        _function("compute_rates", map(writer.solve, system.rate_blocks)),
        _function("compute_outputs", map(writer.solve, system.output_blocks)),
        _function("compute_tangents", map(writer.tangent, system.blocks), "vd", seldom=True),
    ]
    return "\n\n".join(parts) + "\n"


class _Writer:
    def __init__(self, system: System) -> None:
        self._reference = system.reference
        loops = loops_of(system)
        self.loop_numbers = {loop: number for number, loop in enumerate(loops)}
        self._first_guesses = [0, *accumulate(len(loop.unknowns) for loop in loops)]
        self._tangents = {v: casadi.SX.sym("d") for v in system.public if v.varies}
        self._names = {v.symbol.element_hash(): f"v[{self._reference[v]}]" for v in system.public}
        for variable, tangent in self._tangents.items():
            self._names[tangent.element_hash()] = f"d[{self._reference[variable]}]"

    def solve(self, block: Block) -> list[str]:
        if block.is_loop:
            return [f"solve_loop(m, &loop{self.loop_numbers[block]});"]
        return self._assign({f"v[{self._reference[block.unknowns[0]]}]": block.expressions[0]})

    def tangent(self, block: Block) -> list[str]:
        knowns = [v for v in block.reads if v.varies and v.type == "Real"]
        if not knowns or block.unknowns[0].type != "Real":
            return []
        changes = casadi.jtimes(
            casadi.vertcat(*block.expressions),
            casadi.vertcat(*(v.symbol for v in knowns)),
            casadi.vertcat(*(self._tangents[v] for v in knowns)),
        )
        changes = casadi.vertsplit(casadi.densify(changes))
        if not block.is_loop:
            return self._assign({f"d[{self._reference[block.unknowns[0]]}]": changes[0]})
        return [
            *self._assign({f"m->loop.residual[{i}]": change for i, change in enumerate(changes)}),
            f"differentiate_loop(m, &loop{self.loop_numbers[block]}, d);",
        ]

    def loop(self, block: Block) -> str:
        number, size = self.loop_numbers[block], len(block.unknowns)
        jacobian = casadi.jacobian(
            casadi.vertcat(*block.expressions), casadi.vertcat(*(v.symbol for v in block.unknowns))
        )
        entries = zip(*jacobian.sparsity().get_triplet(), strict=True)
        results = {
            "residual": {f"out[{i}]": residual for i, residual in enumerate(block.expressions)},
            "jacobian": {f"out[{i * size + j}]": jacobian[i, j] for i, j in entries},
        }
        references = ", ".join(str(self._reference[v]) for v in block.unknowns)
        return "\n".join(
            [
                *(
                    _define(f"{name}{number}(const double *v, double *out)", self._assign(values))
                    for name, values in results.items()
                ),
                f"static const int unknowns{number}[] = {{{references}}};",
                f"static const Loop loop{number} = {{{number}, {size}, "
                f"{self._first_guesses[number]}, {int(block.is_linear)}, "
                f"unknowns{number}, residual{number}, jacobian{number}}};",
            ]
        )

    def _assign(self, targets: Mapping[str, Scalar]) -> list[str]:
        lines: list[str] = []
        names: dict[int, str] = {}
        for node, operands in nodes(targets.values()):
            key = node.element_hash()
            if operands:
                value = _C[node.op()].format(*(names[o.element_hash()] for o in operands))
                names[key] = f"t{len(lines)}"
                lines.append(f"const double {names[key]} = {value};")
            else:
                names[key] = self._names.get(key) or c_number(float(node))
        lines += [f"{target} = {names[value.element_hash()]};" for target, value in targets.items()]
        return ["{", *(f"    {line}" for line in lines), "}"] if len(lines) > 1 else lines


def _define(signature: str, lines: Sequence[str], qualifier: str = "inline") -> str:
    return "\n".join(
        [f"static {qualifier} void {signature} {{", *(f"    {line}" for line in lines), "}"]
    )


def _function(
    name: str, statements: Iterable[list[str]], arrays: Sequence[str] = "v", *, seldom: bool = False
) -> str:
    parameters = f"(Instance *m, {', '.join(f'double *{array}' for array in arrays)})"
    parts: list[list[str]] = [[]]
    for lines in statements:
        if len(parts[-1]) > _LINES_PER_FUNCTION:
            parts.append([])
        parts[-1] += lines
    if len(parts) == 1:
        return _define(name + parameters, parts[0])
    qualifier = "SELDOM" if seldom else "NOINLINE"
    pieces = [_define(f"{name}{i}{parameters}", part, qualifier) for i, part in enumerate(parts)]
    calls = [f"{name}{i}(m, {', '.join(arrays)});" for i in range(len(parts))]
    return "\n\n".join([*pieces, _define(name + parameters, calls)])
