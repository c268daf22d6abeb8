"""model.h: the sizes and tables that the C runtime is compiled with."""

from collections.abc import Iterable
from itertools import accumulate

from petc_master.modelica.export.c_expressions import c_number, c_string
from petc_master.modelica.export.layout import Layout
from petc_master.modelica.flat.model import Assertion, Relation, Sample, Variable, listed
from petc_master.modelica.structure.sorting import Block, leaves
from petc_master.modelica.structure.system import System

_KINDS = ("IS_REAL", "IS_INTEGER", "IS_BOOLEAN", "IS_INPUT", "IS_PARAMETER", "HAS_START")
_OPENINGS = {
    "error": "an assertion failed",
    "warning": "an assertion failed",
    "terminate": "the model ended the simulation",
    "print": "the model printed",
}


def model_header(system: System, layout: Layout, identifier: str, guid: str) -> str:
    variables = layout.public
    reference = layout.reference.__getitem__
    memories = ((reference(v), reference(v.previous)) for v in system.memories if v.previous)
    reinits = ((reference(x), sign, *map(reference, more)) for x, sign, *more in system.reinits)
    delays = (
        (
            *map(reference, (d.signal, d.duration, d.longest)),
            int(system.motion.moves([d.signal])),
            int(bool(system.motion.follows([d.signal]))),
        )
        for d in system.delays
    )
    lines = [
        "/* Generated: the model's sizes, and tables by value reference. */",
        "#if !defined FMI2_FUNCTION_PREFIX && !defined FMI2_OVERRIDE_FUNCTION_PREFIX",
        f"#define FMI2_FUNCTION_PREFIX {identifier}_",
        "#endif",
        f"#define GUID {c_string(guid)}",
        *(f"#define {name} {int(size)}" for name, size in _sizes(system, layout).items()),
        f"#define LEAST_NOMINAL {c_number(min([1.0, *(abs(x.nominal) for x in system.states)]))}",
        f"enum {{ {', '.join(f'{kind} = {1 << bit}' for bit, kind in enumerate(_KINDS))} }};",
        "enum { LEVEL_ERROR, LEVEL_WARNING, LEVEL_TERMINATE, LEVEL_PRINT };",
        "enum { INTEGERS = -1, JUMPS = -2 }; /* in place of a count of edges */",
        _table("unsigned char KINDS[]", (_kind(system, v) for v in variables)),
        _table("double STARTS[]", (c_number(_start(system, v)) for v in variables)),
        _table("double NOMINALS[]", (c_number(v.nominal) for v in variables)),
        _table("double NUMBERS[]", map(c_number, layout.numbers)),
        _table("unsigned char LEVELS[]", (f"LEVEL_{a.level.upper()}" for a in system.assertions)),
        _table("double HOMOTOPY_TRIES[]", map(c_number, system.homotopy_tries)),
        _table("int CONSTRAINTS[]", (str(reference(v)) for v in system.constraints)),
        _rows("EDGES", ("first", "count"), (_edges(layout, s) for s in layout.switches)),
        _rows("MEMORIES", ("now", "pre"), memories),
        _rows("REINITS", ("state", "sign", "condition", "value"), reinits),
        _rows("DELAYS", ("signal", "duration", "longest", "moves", "has_input"), delays),
        _texts("NAMES", (v.name for v in variables)),
        _texts("LOOP_NAMES", map(_loop_name, layout.loops)),
        _texts("MIXED_NAMES", map(_loop_name, layout.mixed_loops)),
        _texts("SWITCH_PLACES", (str(switch.place) for switch in layout.switches)),
        _texts("ASSERTION_TEXTS", map(_message, system.assertions)),
    ]
    return "\n".join(lines) + "\n"


def _sizes(system: System, layout: Layout) -> dict[str, int]:
    model, loops = system.model, layout.loops
    switches = ("N_KINKS", "N_LIVE", "N_WATCHED", "N_INDICATORS", "N_RELATIONS", "N_SWITCHES")
    assertions = ("N_RUNNING_ASSERTIONS", "N_VARYING_ASSERTIONS", "N_ASSERTIONS")
    read = {v for block in system.rate_blocks for v in block.reads}
    has_samples = any(isinstance(b.operator, Sample) for b in leaves(system.rate_blocks))
    return {
        "N_VARIABLES": len(layout.public),
        "N_VALUES": layout.size,
        "N_STATES": len(system.states),
        "N_INPUTS": len(system.inputs),
        **dict(zip(switches, accumulate(map(len, layout.switch_groups)), strict=True)),
        **dict(zip(assertions, accumulate(map(len, system.checks)), strict=True)),
        "N_DISCRETE_MEMORIES": len(system.discrete_memories),
        "N_MEMORIES": len(system.memories),
        "N_REINITS": len(system.reinits),
        "N_DELAYS": len(system.delays),
        "N_CONSTRAINTS": len(system.constraints),
        "N_GUESSES": sum(len(loop.unknowns) for loop in loops),
        "N_LOOP_CELLS": sum(len(loop.unknowns) ** 2 for loop in loops),
        "LARGEST_LOOP": max((len(loop.unknowns) for loop in loops), default=0),
        "LARGEST_MIXED_LOOP": max((len(loop.parts) for loop in layout.mixed_loops), default=0),
        "INITIAL": layout.reference[model.initial],
        "TERMINAL": layout.reference[model.terminal],
        "HOMOTOPY": layout.reference[model.homotopy],
        "HAS_EVENTS": system.has_events,
        "HAS_DISCRETE_OUTPUTS": any(
            b.is_relation or b in system.motion.resting for b in system.output_blocks
        ),
        "CONSTANT_RATES": system.has_constant_rates,
        "USES_TIME": model.time in read or has_samples or bool(system.delays),
        "USES_TERMINAL": model.terminal in read,
    }


def _kind(system: System, variable: Variable) -> str:
    flags = {
        f"IS_{variable.type.upper()}": True,
        "IS_INPUT": variable.role == "input",
        "IS_PARAMETER": not variable.varies,
        "HAS_START": variable in system.settable,
    }
    return " | ".join(flag for flag, is_set in flags.items() if is_set)


def _start(system: System, variable: Variable) -> float:
    if variable.role == "constant" and variable.binding is not None:
        return float(variable.binding)
    return system.settable.get(variable, 0.0)


def _edges(layout: Layout, switch: Block) -> tuple[int, int | str]:
    assert isinstance(switch.operator, Relation)
    edges = switch.operator.edges
    return (0, edges.upper()) if isinstance(edges, str) else (layout.offsets[edges], len(edges))


def _loop_name(loop: Block) -> str:
    return f"{listed(loop.unknowns)} ({loop.place})"


def _message(assertion: Assertion) -> str:
    return f"{_OPENINGS[assertion.level]} ({assertion.place}): {assertion.message}"


def _table(declaration: str, entries: Iterable[str], nothing: str = "0") -> str:
    rows = "".join(f"    {entry},\n" for entry in list(entries) or [nothing])  # none may be empty
    return f"static const {declaration} = {{\n{rows}}};"


def _rows(name: str, fields: tuple[str, ...], rows: Iterable[Iterable[object]]) -> str:
    entries = (f"{{{', '.join(map(str, row))}}}" for row in rows)
    return _table(f"struct {{ int {', '.join(fields)}; }} {name}[]", entries, "{0}")


def _texts(name: str, texts: Iterable[str]) -> str:
    return _table(f"char *const {name}[]", map(c_string, texts), '""')
