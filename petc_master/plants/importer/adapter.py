"""One FMU instance inside the library: setting it up, binding variables, and wording faults."""

import math
from collections.abc import Sequence
from ctypes import addressof, byref, c_double, c_uint, c_void_p, cast
from functools import lru_cache
from typing import Any

from fmpy.fmi1 import FMICallException

from petc_master.plants.description.declared import MODEL_EXCHANGE
from petc_master.plants.description.layout import Slot
from petc_master.plants.fmi.instance import (
    DISCARD,
    FAILURES,
    OK,
    EventInstance,
    FmuFailure,
    StepEnd,
    missing_function,
)
from petc_master.plants.fmi.library import Library
from petc_master.plants.fmi.values import LARGEST_FLOAT32, RANGES, converted, group
from petc_master.plants.fmi.versions import Fmi2
from petc_master.plants.importer.building import Importer
from petc_master.plants.importer.structures import (
    TYPES,
    Declaration,
    Kind,
    Problem,
    Shared,
    call_names,
)
from petc_master.plants.stepping import problems
from petc_master.plants.stepping.fmu import FmuPlant


class Adapter:
    """It lasts until its plant is closed."""

    def __init__(self, plant: FmuPlant, importer: Importer, *, from_set_up: bool) -> None:
        """Unless it is used `from_set_up`, it is first called once the plant has started."""
        self.importer = importer
        self._plant = plant
        self._kept: list[Any] = []  # the library points into these
        library, settings = plant.library, plant.recipe.settings
        is_exchange, model = library.interface == MODEL_EXCHANGE, library.model
        self._kind = kind = Kind(
            Kind.MODEL_EXCHANGE if is_exchange else plant.instance.uses_event_mode
        )
        nominals = plant.layout.state_nominals if is_exchange else ()
        self.shared = Shared(
            calls=_addresses(library, kind),
            component=plant.instance.fmu.component,
            kind=kind,
            version=model.version,
            begins_initialising=from_set_up and plant.instance.has_initialisation_mode,
            refreshes=is_exchange or model.is_own,
            is_constant=settings.is_constant,
            needs_completion=is_exchange
            and model.interfaces[MODEL_EXCHANGE].needsCompletedIntegratorStep,
            outlives_errors=model.outlives_errors,
            # A point after the next sample may be one that the inputs never let it reach.
            may_look_ahead=model.outlives_errors and not settings.max_step,
            ticks_per_unit=model.ticks_per_unit,
            start=plant.fmu_time(plant.recipe.start),
            stop=plant.fmu_time(plant.recipe.stop),
            tolerance=settings.solver_tolerance,
            declared_nominals=self._keep(c_double, nominals),
            declared_count=len(nominals),
        )
        self.address: int = importer.open(byref(self.shared))
        if not self.address:
            raise MemoryError
        self._handle = c_void_p(self.address)
        plant.after_close.callback(importer.close, self._handle)
        self._bound: dict[str | int, int] = {}  # by a variable's name, or a clock's value reference
        self._arrays: dict[tuple[str, int], int | None] = {}

    def references(self, names: Sequence[str]) -> list[int]:
        """What the library's get and set know these variables by."""
        for name in names:
            if name not in self._bound:
                self._bind(name, self._declaration(self._plant.layout.slots[name]))
        return [self._bound[name] for name in names]

    def begin(self) -> None:
        """Once the FMU has left initialisation mode."""
        instance, sizes = self._plant.instance, (0, 0)
        if self._kind == Kind.MODEL_EXCHANGE:
            assert isinstance(instance, EventInstance)
            sizes = instance.count_states_and_indicators()
        if self.importer.begin(self._handle, *sizes):
            raise self.failure()

    def failure(self) -> Exception:
        """The last fault, as one of FAILURES. The library can then be called again."""
        fault = self.shared.fault
        problem, fault.problem = Problem(fault.problem), Problem.NO_PROBLEM
        try:
            failure: Any = self._worded(problem)
        except FAILURES as raised:
            failure = raised
        if self._kind == Kind.MODEL_EXCHANGE or problem == Problem.ENDED:
            failure.time = fault.time
        return failure  # type: ignore[no-any-return]

    def _worded(self, problem: Problem) -> Exception | None:
        fault, plant, version = self.shared.fault, self._plant, self.shared.version
        match problem:
            case Problem.BAD_STATUS | Problem.MISSING:
                name = f"fmi{version}{call_names(version, self._kind)[fault.culprit]}"
                is_missing = problem == Problem.MISSING
                return (
                    missing_function(name) if is_missing else FMICallException(name, fault.status)
                )
            case Problem.BAD_STEP:
                step = StepEnd(fault.status, fault.ended, False, fault.early, fault.time)
                if fault.status == DISCARD and isinstance(plant.instance, Fmi2):
                    step = plant.instance.discarded()
                return problems.step_failure(step)
            case Problem.MISFIT | Problem.INEXACT:
                # Python's own checks raise these, with the reason.
                name = str(list(self._bound)[fault.culprit])
                if problem == Problem.MISFIT:
                    converted(plant.layout.slots[name], fault.value)
                else:
                    group(plant.layout, (name,)).get_floats(plant.instance)
                return FmuFailure(f"the value of '{name}' does not fit its type", OK)
            case Problem.STALLED:
                return problems.gave_up("no step is short enough")
            case Problem.NO_MEMORY:
                return FmuFailure("there is no memory for its solver", OK)
        return FmuFailure(getattr(problems, problem.name), OK)

    def _bind(self, key: str | int, declaration: Declaration) -> None:
        self._bound[key] = self.importer.bind(self._handle, byref(declaration))
        if self._bound[key] < 0:
            raise MemoryError

    def _declaration(self, slot: Slot) -> Declaration:
        types = TYPES[self.shared.version]
        declared = slot.declared.clocks or ()
        clocks = [each.valueReference for each in declared if each.causality == "output"]
        for clock in clocks:
            if clock not in self._bound:
                self._bind(clock, Declaration(type=types.index("Clock"), reference=clock, size=1))
        if slot.size > 1 and (slot.type, slot.reference) not in self._arrays:
            self._arrays[slot.type, slot.reference] = self._keep(c_double, [0.0] * slot.size)
        items = list(slot.items.values())
        lowest, highest = _limits(slot)
        return Declaration(
            type=types.index(slot.type),
            is_negated=slot.negated,
            is_discrete=self._plant.layout.info.variables[slot.name].discrete,
            is_clocked=bool(declared) and self._kind != Kind.PLAIN,
            reference=slot.reference,
            index=slot.index,
            size=slot.size,
            item_count=len(items),
            clock_count=len(clocks),
            array=self._arrays.get((slot.type, slot.reference)),
            items=self._keep(c_double, items),
            clocks=self._keep(c_uint, [self._bound[clock] for clock in clocks]),
            lowest=lowest,
            highest=highest,
        )

    def _keep(self, kind: Any, values: Sequence[float]) -> int | None:
        if not values:
            return None
        self._kept.append((kind * len(values))(*values))
        return addressof(self._kept[-1])


def _limits(slot: Slot) -> tuple[float, float]:
    """The least and the greatest float that `converted` lets pass."""
    if slot.type not in RANGES:
        most = LARGEST_FLOAT32 if slot.type == "Float32" else math.inf
        return -most, most
    lowest, highest = RANGES[slot.type]
    if slot.negated and slot.type != "Boolean":
        lowest, highest = -highest, -lowest
    low, high = max(lowest, slot.bounds[0]), min(highest, slot.bounds[1])
    # The nearest float to a 64-bit integer may lie outside.
    return (
        math.nextafter(low, math.inf) if float(low) < low else low,
        math.nextafter(high, -math.inf) if float(high) > high else high,
    )


@lru_cache(maxsize=64)
def _addresses(library: Library, kind: Kind) -> tuple[int | None, ...]:
    fmu, version = library.prototype, library.model.version
    prefix = f"{fmu.modelIdentifier}_fmi" if version == 1 else f"fmi{version}"
    functions = (getattr(fmu.dll, prefix + name, None) for name in call_names(version, kind))
    return tuple(cast(function, c_void_p).value for function in functions)  # type: ignore[arg-type]
