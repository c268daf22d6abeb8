"""equations.h: the sorted equations as C. No text of the user's appears in it."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import accumulate

import casadi

from petc_master.modelica.export.c_expressions import braced, c_statements
from petc_master.modelica.export.layout import Layout
from petc_master.modelica.flat.graph import Scalar, column, jacobian
from petc_master.modelica.flat.model import Delay, Lookup, Relation, Sample, Variable
from petc_master.modelica.structure.guesses import first_guesses
from petc_master.modelica.structure.sorting import Block, leaves
from petc_master.modelica.structure.system import System

# An optimiser's time grows faster than the length of a function.
_LINES_PER_FUNCTION = 200


def equations_header(system: System, layout: Layout) -> str:
    writer = _Writer(system, layout)
    first = [*system.parameter_blocks, *system.guess_blocks]
    start = [*system.start_blocks, *system.checks[1], *system.checks[2]]
    switches = writer.arguments(*system.kinks, *system.turns, *system.phases)
    moving = [b for b in leaves(system.blocks) if b not in system.motion.resting]
    initial = leaves([*system.parameter_blocks, *system.start_blocks])
    parts = [
        "/* Generated: the model's equations. v holds the variables, d their tangents. */",
        *map(writer.loop, layout.loops),
        *map(writer.mixed_loop, layout.mixed_loops),
        _function("compute_guesses", map(writer.solve, first), seldom=True),
        _function("compute_start", map(writer.begin, start), seldom=True),
        _function("compute_rates", [*map(writer.run, system.rate_blocks), switches]),
        _function("compute_outputs", map(writer.run, system.output_blocks)),
        _function(
            "compute_tangents", map(writer.tangent, moving), "vd", seldom=not system.constraints
        ),
        _function(
            "compute_start_tangents",
            map(partial(writer.tangent, at_start=True), initial),
            "vd",
            seldom=True,
        ),
    ]
    return "\n\n".join(parts) + "\n"


class _Writer:
    def __init__(self, system: System, layout: Layout) -> None:
        self._system, self._layout = system, layout
        self._numbers = {
            b: i for each in (layout.loops, layout.mixed_loops) for i, b in enumerate(each)
        }
        self._first_guesses = [0, *accumulate(len(loop.unknowns) for loop in layout.loops)]
        self._first_cells = [0, *accumulate(len(loop.unknowns) ** 2 for loop in layout.loops)]
        self._tangents = {
            v: casadi.SX.sym("d")
            for v in layout.reference
            if v.type == "Real" and v.role != "constant"
        }
        self._names = {v.symbol.element_hash(): self._slot(v) for v in layout.reference}
        self._names |= {d.element_hash(): self._slot(v, "d") for v, d in self._tangents.items()}

    def _slot(self, variable: Variable, array: str = "v") -> str:
        return f"{array}[{self._layout.reference[variable]}]"

    def _assign(self, targets: Mapping[str, Scalar]) -> list[str]:
        templates = [f"{target} = {{{i}}};" for i, target in enumerate(targets)]
        return c_statements(templates, list(targets.values()), self._names)

    def begin(self, block: Block) -> list[str]:
        lines = []
        for guess in first_guesses(self._system.model, block):
            unknown, value = guess.unknowns[0], "{0}"
            if guess.is_relation:
                value = f"cell(m, {self._layout.switch_number[unknown]}, {{0}})"
            line = f"if (m->is_first_try && isfinite({{0}})) {self._slot(unknown)} = {value};"
            lines += c_statements([line], guess.expressions, self._names)
        return [*lines, *self.solve(block)]

    def run(self, block: Block) -> list[str]:
        is_resting = block in self._system.motion.resting
        return braced("if (m->released)", self.solve(block)) if is_resting else self.solve(block)

    def solve(self, block: Block) -> list[str]:
        if block.parts:
            lines = (self.arguments(p) if p.is_relation else self.run(p) for p in block.parts)
            closing = f" while (!is_consistent(m, &mixed{self._numbers[block]}));"
            return ["begin_search(m);", *braced("do", [x for part in lines for x in part], closing)]
        if block.is_loop:
            return [f"solve_loop(m, &loop{self._numbers[block]});"]
        target, value = self._slot(block.unknowns[0]), "{0}"
        match block.operator:
            case Relation():
                k = self._layout.switch_number[block.unknowns[0]]
                if block not in self._system.motion.timed:
                    update = f"if (m->released) {target} = cell(m, {k}, v[SWITCHES + {k}]);"
                    return [*self.arguments(block), update]
                value = f"timed_cell(m, {k}, {{0}}, {{1}})"
            case Sample():
                value = "is_sampled(m, {0}, {1})"
            case Lookup(entries=entries):
                value = f"entry({self._layout.offsets[entries]}, {len(entries)}, {{0}})"
            case Delay():
                value = f"delayed(m, {self._system.delays.index(block.operator)}, {{0}}, {{1}})"
        return c_statements([f"{target} = {value};"], block.expressions, self._names)

    def arguments(self, *switches: Block) -> list[str]:
        number = self._layout.switch_number
        return self._assign(
            {f"v[SWITCHES + {number[s.unknowns[0]]}]": s.expressions[0] for s in switches}
        )

    def tangent(self, block: Block, *, at_start: bool = False) -> list[str]:
        knowns = [v for v in block.reads if v in self._tangents and (at_start or v.varies)]
        if not knowns or block.operator or block.unknowns[0].type != "Real":
            return []
        changes = casadi.jtimes(
            column(block.expressions),
            column(v.symbol for v in knowns),
            column(self._tangents[v] for v in knowns),
        )
        changes = casadi.vertsplit(casadi.densify(changes))
        if not block.is_loop:
            return self._assign({self._slot(block.unknowns[0], "d"): changes[0]})
        return [
            *self._assign({f"m->loop.residual[{i}]": change for i, change in enumerate(changes)}),
            f"differentiate_loop(m, &loop{self._numbers[block]}, d);",
        ]

    def _residuals(
        self, suffix: int, residuals: list[Scalar], unknowns: list[Variable]
    ) -> list[str]:
        matrix = jacobian(column(residuals), column(v.symbol for v in unknowns))
        entries = zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True)
        results = {
            "residual": {f"out[{i}]": residual for i, residual in enumerate(residuals)},
            "jacobian": {f"out[{i * len(unknowns) + j}]": casadi.SX(x) for i, j, x in entries},
        }
        return [
            _define(f"{name}{suffix}(const double *v, double *out)", self._assign(values))
            for name, values in results.items()
        ]

    def loop(self, block: Block) -> str:
        number = self._numbers[block]
        references = ", ".join(str(self._layout.reference[v]) for v in block.unknowns)
        return "\n".join(
            [
                *self._residuals(number, block.expressions, block.unknowns),
                f"static const int unknowns{number}[] = {{{references}}};",
                f"static const Loop loop{number} = {{{number}, {len(block.unknowns)}, "
                f"{self._first_guesses[number]}, {self._first_cells[number]}, "
                f"{int(block.is_linear)}, "
                f"{int(any(block in mixed.parts for mixed in self._layout.mixed_loops))}, "
                f"unknowns{number}, residual{number}, jacobian{number}}};",
            ]
        )

    def mixed_loop(self, block: Block) -> str:
        number, switch_number = self._numbers[block], self._layout.switch_number
        switches = [str(switch_number[p.unknowns[0]]) for p in block.parts if p.is_relation]
        return (
            f"static const int relations{number}[] = {{{', '.join(switches)}}};\n"
            f"static const MixedLoop mixed{number} = "
            f"{{{number}, {len(switches)}, relations{number}}};"
        )


def _define(signature: str, lines: Sequence[str], qualifier: str = "inline") -> str:
    return "\n".join(braced(f"static {qualifier} void {signature}", lines))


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
        return _define(name + parameters, parts[0], "SELDOM" if seldom else "inline")
    qualifier = "SELDOM" if seldom else "NOINLINE"
    pieces = [_define(f"{name}{i}{parameters}", part, qualifier) for i, part in enumerate(parts)]
    calls = [f"{name}{i}(m, {', '.join(arrays)});" for i in range(len(parts))]
    return "\n\n".join([*pieces, _define(name + parameters, calls)])
