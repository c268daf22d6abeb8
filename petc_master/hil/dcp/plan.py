"""What a slave's description and the scenario's keys together mean for the master."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction

from petc_master.errors import InputError, suggest
from petc_master.hil.dcp.description import Description
from petc_master.hil.dcp.pdu import Mode
from petc_master.hil.dcp.variables import STAMP, SlaveVariable
from petc_master.hil.frames import is_integer, range_of
from petc_master.plants.base import ModelInfo, Variable
from petc_master.scenario.hardware import DEFAULT_PERIOD, DcpSpec
from petc_master.ticks import TICKS_PER_SECOND, to_ticks

# Each step in lock-step takes two round trips, so shorter ones would never get anywhere.
_SHORTEST_USEFUL_STEP = Fraction(1, 100_000)
# A free-running slave may compute at every tick of its resolution, and must keep up.
_FINEST_IN_REAL_TIME = Fraction(1, 10_000)


def model_info(description: Description) -> ModelInfo:
    offered = [each for each in description.variables.values() if each.name != STAMP]
    inputs = defaultdict(list)
    for each in offered:
        if each.causality == "input":
            inputs[each.reference].append(each.name)
    variables = {each.name: _plain(each, inputs) for each in offered}
    identity = str(description.uuid)
    return ModelInfo(description.name, variables, identity, description.sha256, description.tool)


def _plain(variable: SlaveVariable, inputs: Mapping[int, list[str]]) -> Variable:
    if variable.number_type is None:
        return Variable(variable.name, variable.causality, "other")
    direct = variable.depends_on if variable.causality == "output" else frozenset()
    is_whole = is_integer(variable.number_type)
    return Variable(
        variable.name,
        variable.causality,
        "integer" if is_whole else "real",
        discrete=is_whole or variable.discrete,
        unit=variable.unit,
        base_unit=variable.base_unit,
        relative=variable.relative,
        feedthrough=None
        if direct is None
        else frozenset(name for reference in direct for name in inputs.get(reference, ())),
    )


def operating_mode(spec: DcpSpec, description: Description) -> Mode:
    is_lock_step = spec.mode == "lock-step"
    for mode in (Mode.NonRealTime,) if is_lock_step else (Mode.SoftRealTime, Mode.HardRealTime):
        if mode in description.modes:
            return mode
    other = "free-running" if is_lock_step else "lock-step"
    raise InputError(
        f"the slave has no {spec.mode} mode",
        f'Write dcp = {{ description = "...", mode = "{other}" }}.',
        key="mode",
    )


def period_of(spec: DcpSpec) -> Fraction:
    return Fraction(to_ticks(spec.period or DEFAULT_PERIOD) or 1, TICKS_PER_SECOND)


def resolution(spec: DcpSpec, description: Description) -> tuple[int, int]:
    """The finest that is of use, as the numerator and denominator that the slave lists."""
    if spec.mode == "lock-step":
        finest = _SHORTEST_USEFUL_STEP / description.steps.most
    else:
        finest = period_of(spec) / math.ceil(period_of(spec) / _FINEST_IN_REAL_TIME)
    choices = {}
    for numerators, denominator in description.resolutions:
        numerator = min(max(math.ceil(finest * denominator), numerators[0]), numerators[-1])
        choices[Fraction(numerator, denominator)] = numerator, denominator
    return choices[min((each for each in choices if each >= finest), default=max(choices))]


def typed_parameters(written: Mapping[str, object], description: Description) -> dict[str, float]:
    """The values in the slave's own types. An array is whole, with start values in its gaps."""
    known = {
        name: each
        for name, each in description.variables.items()
        if each.causality == "parameter" and each.number_type
    }
    typed = {}
    for key, given in written.items():
        for name, value in _elements(key, given, ()):
            if name not in known:
                problem = f"the slave has no numeric parameter '{name}'"
                raise InputError(problem, suggest(name, known), key=f"parameters.{key}")
            typed[name] = _fitting(value, str(known[name].number_type), key)
    arrays = {known[name].array for name in typed} - {""}
    for name, each in known.items():
        if each.array in arrays and name not in typed:
            if each.start is None:
                problem = f"'{name}' has no start value"
                raise InputError(problem, "Give the whole array.", key=f"parameters.{each.array}")
            typed[name] = _fitting(each.start, str(each.number_type), each.array)
    return typed


def _elements(key: str, given: object, place: tuple[int, ...]) -> Iterator[tuple[str, object]]:
    if isinstance(given, list | tuple) and given:
        for index, each in enumerate(given, 1):
            yield from _elements(key, each, (*place, index))
    else:
        yield f"{key}[{','.join(map(str, place))}]" if place else key, given


def _fitting(value: object, number_type: str, key: str) -> float:
    low, high = range_of(number_type)
    is_whole = is_integer(number_type)
    if not (isinstance(value, int | float) and low <= value <= high) or (is_whole and value % 1):
        problem = f"{value!r} is not a {number_type}"
        raise InputError(problem, "Give such a number.", key=f"parameters.{key}")
    return int(value) if is_whole else float(value)
