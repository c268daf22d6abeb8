"""Run the programs of `programs` inside the kernel."""

import math

import numpy as np

from petc_master.engine.compiled.jit import inlined, jitable
from petc_master.engine.compiled.machine import Expressions, Record
from petc_master.engine.compiled.programs import Op
from petc_master.scenario.evaluation import look_up

jitable(look_up)


@inlined
def value_for_agent(arrays: Expressions, program: int, time: float, agent: Record) -> float:
    return _evaluate(arrays, program, time, agent.first_y, agent.first_slot, agent.slot_count)


@inlined
def value_of_signal(arrays: Expressions, program: int, time: float) -> float:
    # A signal reads no agent's values, so any three numbers of the same type will do.
    return _evaluate(arrays, program, time, program, program, program)


@jitable
def _evaluate(
    arrays: Expressions, start: int, time: float, first_y: int, own: int, slot_count: int
) -> float:
    """The program's value. Where Python would raise an error, it is NaN or infinite."""
    code, tables, stack, memory, slots, held = arrays
    at, top, other = start + 0, -1, own + 0
    while True:
        operation, argument = code[at].operation, code[at].argument
        if operation == Op.END:
            return float(stack[0])
        if operation >= Op.NEGATIVE:
            stack[top] = _unary(operation, stack[top])
        elif operation >= Op.ADD:
            top -= 1
            stack[top] = _binary(operation, stack[top], stack[top + 1])
        elif operation >= Op.CONSTANT:
            top += 1
            if operation == Op.CONSTANT:
                stack[top] = code[at].constant
            elif operation == Op.OWN or operation == Op.OTHER:
                slot = own + code[at].length if operation == Op.OWN else other
                stack[top] = held[slot, argument]
            elif operation == Op.WEIGHT:
                stack[top] = slots[other].weight
            elif operation == Op.LOCAL:
                stack[top] = memory[first_y + argument]
            elif operation == Op.TIME:
                stack[top] = time
            else:
                middle, end = argument + code[at].length, argument + 2 * code[at].length
                hold = operation == Op.HELD_TABLE
                stack[top] = look_up(tables[argument:middle], tables[middle:end], hold, time)
        elif operation == Op.BEGIN_SUM:
            top, other = top + 1, own + 1
            stack[top] = 0.0
            at = at if slot_count > 1 else argument
        elif operation == Op.END_SUM:
            top, other = top - 1, other + 1
            stack[top] += stack[top + 1]
            at = argument if other < own + slot_count else at
        else:
            top -= 2
            stack[top] = _ternary(operation, stack[top], stack[top + 1], stack[top + 2])
        at += 1


@jitable
def _ternary(operation: int, a: float, b: float, c: float) -> float:
    if operation == Op.CLIP:
        return _binary(Op.MIN.value, _binary(Op.MAX.value, a, b), c)
    return a if math.isnan(a) else b if a else c


@jitable
def _binary(operation: int, a: float, b: float) -> float:
    if operation == Op.ADD:
        return a + b
    if operation == Op.MULTIPLY:
        return a * b
    # An undefined part must not vanish in a comparison or a limit.
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if operation == Op.DIVIDE:
        return a / b if b else math.nan
    if operation == Op.POWER:
        return _defined(math.pow(a, b))
    if operation == Op.MODULO:
        return a % b
    if operation == Op.ATAN2:
        return math.atan2(a, b)
    if operation == Op.MIN or operation == Op.MAX:
        return min(a, b) if operation == Op.MIN else max(a, b)
    return 1.0 * (a < b, a <= b, a > b, a >= b, a == b, a != b)[operation - Op.LESS.value]


@jitable
def _unary(operation: int, x: float) -> float:
    if operation == Op.NEGATIVE:
        return -x
    if operation == Op.ABS:
        return abs(x)
    if operation == Op.SQRT:
        return math.sqrt(x)
    if operation == Op.EXP:
        return _defined(math.exp(x))
    if operation == Op.LOG:
        return _defined(math.log(x))
    if operation == Op.SIN:
        return math.sin(x)
    if operation == Op.COS:
        return math.cos(x)
    if operation == Op.TAN:
        return math.tan(x)
    if operation == Op.ASIN:
        return math.asin(x)
    if operation == Op.ACOS:
        return math.acos(x)
    if operation == Op.ATAN:
        return math.atan(x)
    if operation == Op.SINH:
        return _defined(math.sinh(x))
    if operation == Op.COSH:
        return _defined(math.cosh(x))
    if operation == Op.TANH:
        return math.tanh(x)
    if operation == Op.SIGN:
        return float(np.sign(x))
    return float(np.floor(x) if operation == Op.FLOOR else np.ceil(x))


@jitable
def _defined(x: float) -> float:
    return x if math.isfinite(x) else math.nan
