"""model.h: the sizes and tables that the C runtime is compiled with."""

import math
from collections.abc import Iterable

from petc_master.modelica.flat.model import Variable
from petc_master.modelica.structure.sorting import Block, listed
from petc_master.modelica.structure.system import System

_KINDS = ("IS_REAL", "IS_INTEGER", "IS_BOOLEAN", "IS_INPUT", "IS_PARAMETER", "HAS_START")
_LONGEST_TEXT = 500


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


def loops_of(system: System) -> list[Block]:
    return [block for block in (*system.start_blocks, *system.blocks) if block.is_loop]


def model_header(system: System, guid: str) -> str:
    loops, variables = loops_of(system), system.public
    switches = system.signs + system.floors
    sizes = {
        "N_VARIABLES": len(variables),
        "N_STATES": len(system.states),
        "N_SIGNS": len(system.signs),
        "N_SWITCHES": len(switches),
        "N_ASSERTIONS": len(system.assertions),
        "N_FATAL_ASSERTIONS": sum(assertion.fatal for assertion in system.assertions),
        "N_GUESSES": sum(len(loop.unknowns) for loop in loops),
        "LARGEST_LOOP": max((len(loop.unknowns) for loop in loops), default=0),
        "CONSTANT_RATES": int(system.has_constant_rates),
        "USES_TIME": int(any(system.model.time in b.reads for b in system.rate_blocks)),
    }
    lines = [
        "/* Generated: the model's sizes, and tables by value reference. */",
        f"#define GUID {c_string(guid)}",
        *(f"#define {name} {size}" for name, size in sizes.items()),
        f"enum {{ {', '.join(f'{kind} = {1 << bit}' for bit, kind in enumerate(_KINDS))} }};",
        _table("unsigned char KINDS", (_kind(system, v) for v in variables)),
        _table("double STARTS", (c_number(_start(system, v)) for v in variables)),
        _table("double NOMINALS", (c_number(v.nominal) for v in variables)),
        _texts("NAMES", (v.name for v in variables)),
        _texts("LOOP_NAMES", (f"{listed(loop.unknowns)} ({loop.place})" for loop in loops)),
        _texts("SWITCH_PLACES", (str(switch.place) for switch in switches)),
        _texts(
            "ASSERTION_TEXTS",
            (f"an assertion failed ({a.place}): {a.message}" for a in system.assertions),
        ),
    ]
    return "\n".join(lines) + "\n"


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


def _table(declaration: str, entries: Iterable[str]) -> str:
    return f"static const {declaration}[] = {{\n" + "".join(f"    {e},\n" for e in entries) + "};"


def _texts(name: str, texts: Iterable[str]) -> str:
    return _table(f"char *const {name}", map(c_string, list(texts) or [""]))
