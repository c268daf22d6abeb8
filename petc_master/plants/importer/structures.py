"""The types of fmu_models/importer/setup.h and serving.h, which explain their fields."""

from ctypes import POINTER, Structure, c_double, c_int, c_size_t, c_uint, c_void_p
from enum import IntEnum
from typing import Any

PAUSED = -1
Kind = IntEnum("Kind", "PLAIN EVENT_MODE MODEL_EXCHANGE", start=0)
Problem = IntEnum(
    "Problem",
    "NO_PROBLEM BAD_STATUS MISSING BAD_STEP MISFIT INEXACT ENDED RESTLESS CHATTERS STALLED CRAWLS"
    " RETURNS_EARLY NO_MEMORY",
    start=0,
)
_INTEGERS = [f"{sign}Int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "U")]
# For each version of FMI, its names for C's types, in their order. "" where it has none.
TYPES = {
    1: ["Real", *[""] * 5, "Integer", *[""] * 3, "Boolean", "", ""],
    2: ["Real", *[""] * 5, "Integer", *[""] * 3, "", "Boolean", ""],
    3: ["Float64", "Float32", *_INTEGERS, "Boolean", "", "Clock"],
}


def call_names(version: int, kind: Kind) -> list[str]:
    """In the order of `Shared.calls`, without the version's prefix."""
    is_fmi3 = version == 3
    return [
        "DoStep",
        "EnterEventMode",
        "UpdateDiscreteStates" if is_fmi3 else "NewDiscreteStates",
        "EnterContinuousTimeMode" if kind == Kind.MODEL_EXCHANGE else "EnterStepMode",
        "SetTime",
        "SetContinuousStates",
        "GetContinuousStates",
        "GetNominalsOfContinuousStates",
        "GetContinuousStateDerivatives" if is_fmi3 else "GetDerivatives",
        "GetEventIndicators",
        "CompletedIntegratorStep",
        *(name and verb + name for verb in ("Get", "Set") for name in TYPES[version]),
    ]


def _each(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Fault(Structure):
    _fields_ = (*_each(c_int, "problem culprit status ended early"), *_each(c_double, "time value"))


class Shared(Structure):
    _fields_ = (
        ("calls", c_void_p * len(call_names(3, Kind.PLAIN))),
        ("component", c_void_p),
        *_each(c_int, "kind version begins_initialising refreshes is_constant"),
        *_each(c_int, "needs_completion outlives_errors may_look_ahead"),
        *_each(c_double, "ticks_per_unit start stop tolerance"),
        ("declared_nominals", c_void_p),
        ("declared_count", c_size_t),
        ("fault", Fault),
        *_each(c_double, "worst_offset shortest_pulse"),
        ("forgiven", c_int),
    )


class Declaration(Structure):
    _fields_ = (
        *_each(c_int, "type is_negated is_discrete is_clocked"),
        ("reference", c_uint),
        *_each(c_int, "index size item_count clock_count"),
        *_each(c_void_p, "array items clocks"),
        *_each(c_double, "lowest highest"),
    )


class Port(Structure):
    _fields_ = (("references", c_void_p), *_each(c_int, "count is_reader"))


class Server(Structure):
    _fields_ = (
        *_each(c_int, "reading writing"),
        ("ports", POINTER(Port)),
        ("progress", c_void_p),
        *_each(c_double, "time min_step max_step"),
        *_each(c_int, "status length"),
        ("message", c_double * 1024),
    )
