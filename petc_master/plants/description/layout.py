"""An FMU's variables as named scalars, with the array sizes that its parameters give."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from petc_master.errors import InputError
from petc_master.plants.base import ModelInfo, Variable
from petc_master.plants.description.declared import Model

MOST_SCALARS = 2_000_000
_ELEMENT = re.compile(r"(.+)\[([0-9]+(?:, ?[0-9]+)*)\]")
Kind = Literal["real", "integer", "boolean", "string", "other"]
_KINDS: dict[str, Kind] = {
    "Real": "real",
    "Float32": "real",
    "Float64": "real",
    "Boolean": "boolean",
    "String": "string",
    "Binary": "other",
    "Clock": "other",
}


@dataclass(frozen=True, slots=True)
class Slot:
    """Where FMI keeps one scalar."""

    name: str
    type: str  # as in the names of FMI's get and set functions
    reference: int
    index: int  # within its array, row by row
    size: int  # of that array; 1 for a scalar
    negated: bool
    position: int  # in the model description
    declared: Any  # FMPy's record of the variable

    def attribute(self, name: str) -> Any:
        """Such as "unit" or "min", from the variable or else from its declared type."""
        return getattr(self.declared, name) or getattr(self.declared.declaredType, name, None)

    @property
    def written_start(self) -> str:
        start: str = self.declared.start or ""
        values = start.split() if self.size > 1 else [start]
        return values[self.index] if len(values) == self.size else start

    @property
    def start(self) -> float:
        """0 if it declares no finite one."""
        number = _bound(self.written_start.replace("true", "1"), 0)
        return float(number) if math.isfinite(number) else 0.0

    @property
    def bounds(self) -> tuple[float, float]:
        return _bound(self.attribute("min"), -math.inf), _bound(self.attribute("max"), math.inf)

    @property
    def items(self) -> dict[str, int]:
        """Of an enumeration."""
        items = getattr(self.declared.declaredType, "items", ())
        return {item.name: int(item.value) for item in items}


def _bound(written: str | None, default: float) -> float:
    """One that is no number is a flaw of the description, which is reported."""
    for kind in (int, float):  # a float cannot hold every 64-bit integer
        with suppress(TypeError, ValueError):
            return kind(written or "")
    return default


class Layout:
    def __init__(self, model: Model, sizes: Mapping[str, int]) -> None:
        self.model = model
        self._sizes = sizes
        self.slots: dict[str, Slot] = {}
        self._elements: dict[str, list[str]] = {}
        for declared in model.description.modelVariables:
            self._add(declared, _shape(declared, sizes))
        self.arrays = _arrays(self.slots)
        description = model.description
        self._dependencies = {
            _storage(unknown.variable): unknown.dependencies for unknown in description.outputs
        }
        for unknown in description.derivatives:
            if state := unknown.variable.derivative:
                self._dependencies[_storage(state)] = []
        variables = {name: self._variable(slot) for name, slot in self.slots.items()}
        self.info = ModelInfo(
            name=model.name,
            variables=variables,
            guid=description.guid or "",
            sha256=model.files.sha256,
            tool=description.generationTool or "",
            may_switch=not model.is_own or bool(description.numberOfEventIndicators),
        )
        self._infos: dict[tuple[str, ...], ModelInfo] = {(): self.info}
        self._numbers: dict[str, list[Variable]] = defaultdict(list)
        for variable in self.info.variables.values():
            if variable.kind not in ("string", "other"):
                self._numbers[variable.causality].append(variable)

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.model, self._sizes)

    @cached_property
    def state_nominals(self) -> tuple[float, ...]:
        """As declared, in the order of model exchange; 1 where none is."""
        nominals: list[float] = []
        for unknown in self.model.description.derivatives:
            state = unknown.variable.derivative
            written = state and (state.nominal or getattr(state.declaredType, "nominal", None))
            nominal = abs(_bound(written, 1.0))
            count = math.prod(_shape(unknown.variable, self._sizes))
            nominals += [nominal if 0 < nominal < math.inf else 1.0] * count
        return tuple(nominals)

    def info_with_flowing(self, outputs: tuple[str, ...]) -> ModelInfo:
        """With these outputs continuous, and its inputs too if it declares no port so."""
        if outputs not in self._infos:
            inputs = [each for each in self.numbers("input") if each.kind == "real"]
            names = list(outputs)
            if all(each.discrete for each in inputs + self.numbers("output")):
                names += [each.name for each in inputs]
            variables = self.info.variables
            changed = {name: replace(variables[name], discrete=False) for name in names}
            self._infos[outputs] = replace(self.info, variables={**variables, **changed})
        return self._infos[outputs]

    def numbers(self, causality: str) -> list[Variable]:
        """The variables of one causality that a reader or writer can carry."""
        return self._numbers[causality]

    def _add(self, declared: Any, shape: list[int]) -> None:
        size = math.prod(shape)
        if len(self.slots) + size > MOST_SCALARS:
            raise InputError(
                f"with '{declared.name}' the FMU is over the limit of {MOST_SCALARS} scalars",
                "Make its arrays smaller.",
            )
        names = [declared.name]
        if shape:
            indices = itertools.product(*(range(1, length + 1) for length in shape)) if size else ()
            names = [f"{declared.name}[{','.join(map(str, index))}]" for index in indices]
        self._elements[declared.name] = names
        fmi_type = declared.type
        if fmi_type == "Enumeration":
            fmi_type = "Int64" if self.model.version == 3 else "Integer"
        negated = declared.name in self.model.extras.negated
        for index, name in enumerate(names):
            self.slots[name] = Slot(
                name=name,
                type=fmi_type,
                reference=declared.valueReference,
                index=index,
                size=size,
                negated=negated,
                position=len(self.slots),
                declared=declared,
            )

    def _variable(self, slot: Slot) -> Variable:
        declared = slot.declared
        kind = _KINDS.get(slot.type, "integer")
        unit = slot.attribute("unit") or ""
        tunable = _is_tunable(declared)
        return Variable(
            name=slot.name,
            causality=declared.causality,
            kind=kind,
            discrete=kind != "real" or declared.variability == "discrete" or tunable,
            unit=unit,
            base_unit=self.model.base_unit(unit),
            feedthrough=frozenset({slot.name}) if tunable else self._feedthrough(slot),
            relative=declared.relativeQuantity,
            tunable=tunable,
            start=slot.start if _is_writable(declared) else 0.0,
        )

    def _feedthrough(self, slot: Slot) -> frozenset[str] | None:
        declared = slot.declared
        if declared.causality == "input":
            return frozenset({slot.name})
        if declared.causality == "independent" or declared.variability in ("constant", "fixed"):
            return frozenset()
        if (knowns := self._dependencies.get(_storage(declared))) is None:
            return frozenset() if declared.variability == "tunable" else None
        inputs = (known.name for known in knowns if _is_writable(known))
        return frozenset(element for name in inputs for element in self._elements[name])


def _is_tunable(declared: Any) -> bool:
    return (declared.causality, declared.variability) == ("parameter", "tunable")


def _is_writable(declared: Any) -> bool:
    return declared.causality == "input" or _is_tunable(declared)


def _storage(declared: Any) -> tuple[str, int]:
    """The same for a variable and its aliases."""
    return declared.type, declared.valueReference


def _shape(declared: Any, sizes: Mapping[str, int]) -> list[int]:
    return [
        sizes.get(dimension.variable.name, length) if dimension.start is None else length
        for dimension, length in zip(declared.dimensions, declared.shape, strict=True)
    ]


def _arrays(slots: Mapping[str, Slot]) -> dict[str, dict[tuple[int, ...], str]]:
    """The elements of each array by index, row by row. Before FMI 3 only their names tell."""
    arrays: dict[str, dict[tuple[int, ...], str]] = defaultdict(dict)
    for name in slots:
        if match := _ELEMENT.fullmatch(name):
            arrays[match[1]][tuple(map(int, match[2].split(",")))] = name
    return {name: dict(sorted(elements.items())) for name, elements in arrays.items()}
