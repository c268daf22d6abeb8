"""The variables of a slave's description, with their types, units and sizes."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from petc_master.hil.dcp.elements import (
    TOOL,
    Element,
    count,
    finite,
    flag,
    numbers,
    optional,
    refusal,
)
from petc_master.hil.dcp.pdu import LARGEST_COUNT, LARGEST_PDU
from petc_master.plants.base import BaseUnit
from petc_master.scenario.hardware import NUMBER_TYPES

# An input of our own slaves: the number of the computation that its data PDU is meant for.
STAMP = "cosim.computation"
BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd")
_CAUSALITIES = {
    "Input": "input",
    "Output": "output",
    "Parameter": "parameter",
    "StructuralParameter": "parameter",
}
_MOST_ELEMENTS = 200_000


@dataclass(frozen=True)
class Steps:
    """How many times the resolution one step may be."""

    least: int
    most: int

    def nearest(self, wanted: int) -> int:
        return min(max(wanted, self.least), self.most)


@dataclass(frozen=True)
class SlaveVariable:
    """A scalar, or one element of an array."""

    name: str
    reference: int
    causality: str
    number_type: str | None  # None for text, bytes and arrays that no datagram holds
    start: float | None = 0.0  # None if it has no finite one
    unit: str = ""
    base_unit: BaseUnit | None = None
    relative: bool = False
    discrete: bool = False
    bounds: tuple[float, float] = (-math.inf, math.inf)
    steps: Steps = Steps(1, LARGEST_COUNT)
    depends_on: frozenset[int] | None = None  # by value reference; None if it does not say
    array: str = ""

    @property
    def whole(self) -> str:
        """What DCP configures and sends as one."""
        return self.array or self.name


def read_variables(root: Element, parameters: Mapping[str, object]) -> dict[str, SlaveVariable]:
    """Structural parameters among `parameters` set the sizes of arrays."""
    types = {each.get("name"): each for each in root.iterfind("TypeDefinitions/SimpleType")}
    units = {each.get("name"): each for each in root.iterfind("UnitDefinitions/Unit")}
    declared = [_Declared(each, types, units) for each in root.iterfind("Variables/Variable")]
    sizes = {
        each.variable.reference: parameters.get(each.variable.name, each.variable.start)
        for each in declared
        if each.role.tag == "StructuralParameter"
    }
    variables: dict[str, SlaveVariable] = {}
    for each in declared:
        for variable in each.scalars(sizes, room=_MOST_ELEMENTS - len(variables)):
            if variables.setdefault(variable.name, variable) is not variable:
                raise refusal(each.role, "two variables have the same name")
    return variables


def read_steps(element: Element, may_vary: bool = True) -> Steps:
    default = count(element, "defaultSteps", 1)
    if flag(element, "fixedSteps", True):
        return Steps(default, default)
    least = max(count(element, "minSteps", 1, least=0), 1)
    allowed = Steps(least, count(element, "maxSteps", LARGEST_COUNT, least=least))
    return allowed if may_vary else Steps(allowed.nearest(default), allowed.nearest(default))


class _Declared:
    def __init__(
        self, element: Element, types: Mapping[str, Element], units: Mapping[str, Element]
    ) -> None:
        role = next((each for each in element if each.tag in _CAUSALITIES), None)
        if role is None or not element.get("name"):
            raise refusal(element, "a variable needs a name, and to be input, output or parameter")
        self.role = role
        self.starts: list[float | None] = []
        self.variable = SlaveVariable(
            element.get("name"),
            _reference(element, "valueReference"),
            _CAUSALITIES[role.tag],
            None,
        )
        if (typed := _number_in(role)) is not None:
            _inherit(typed, element.get("declaredType", typed.get("declaredType")), types)
            self._read_number(element, typed, units)

    def scalars(self, sizes: Mapping[int, object], room: int) -> Iterator[SlaveVariable]:
        variable, starts = self.variable, self.starts
        shape = [_size(each, sizes) for each in self.role.iterfind("Dimensions/Dimension")]
        if not shape or variable.number_type is None:
            yield variable
            return
        if not 0 < (length := math.prod(shape)) <= min(LARGEST_PDU, room):
            yield replace(variable, number_type=None)
            return
        if len(starts) != length:
            starts = [starts[0] if len(set(starts)) == 1 else None] * length
        places = itertools.product(*(range(1, size + 1) for size in shape))
        for place, start in zip(places, starts, strict=True):
            name = f"{variable.name}[{','.join(map(str, place))}]"
            yield replace(variable, name=name, start=start, array=variable.name)

    def _read_number(self, element: Element, typed: Element, units: Mapping[str, Element]) -> None:
        ours = optional(element, f"Annotations/Tool[@name='{TOOL}']/Value")
        if flag(ours, "hasStart", True):
            self.starts = [
                each if math.isfinite(each) else None for each in numbers(typed, "start")
            ]
        unit, direct = typed.get("unit", "").strip(), self.role.find("Dependencies/Run")
        is_constant = flag(self.role, "initialization", False)
        low, high = (
            next(filter(math.isfinite, numbers(typed, name)), default)
            for name, default in (("min", -math.inf), ("max", math.inf))
        )
        self.variable = replace(
            self.variable,
            number_type=typed.tag.lower(),
            start=self.starts[0] if self.starts else None,
            unit=unit,
            base_unit=_base_unit(units[unit]) if unit in units else None,
            # DCP 1.0 has no attribute for it, but some exporters carry over FMI's.
            relative=any(flag(each, "relativeQuantity", False) for each in (typed, ours))
            or "difference" in typed.get("quantity", "").lower(),
            discrete=is_constant or element.get("variability", "").strip() == "discrete",
            bounds=(low, high),
            steps=read_steps(self.role),
            depends_on=None
            if direct is None
            else frozenset(_reference(each, "vr") for each in direct.iter("Dependency")),
        )


def _number_in(parent: Element) -> Element | None:
    return next((each for each in parent if str(each.tag).lower() in NUMBER_TYPES), None)


def _inherit(typed: Element, declared: str | None, types: Mapping[str, Element]) -> None:
    """A variable takes from its declared type each attribute that it does not have."""
    if not declared:
        return
    if declared not in types:
        raise refusal(typed, f"the declaredType '{declared}' is not among the TypeDefinitions")
    if (defaults := _number_in(types[declared])) is not None:
        typed.attrib.update({**defaults.attrib, **typed.attrib})


def _base_unit(unit: Element) -> BaseUnit | None:
    base = optional(unit, "BaseUnit")
    exponents = tuple(count(base, name, 0, least=-99, most=99) for name in BASE_UNITS)
    factor, offset = finite(base, "factor", 1), finite(base, "offset", 0)
    if not factor:
        raise refusal(base, "a unit's 'factor' cannot be 0")
    is_empty = (factor, offset, finite(base, "rad", 0)) == (1, 0, 0) and not any(exponents)
    return None if is_empty else BaseUnit(exponents, factor, offset)


def _size(dimension: Element, sizes: Mapping[int, object]) -> int:
    if "linkedVR" not in dimension.attrib:
        return _reference(dimension, "constant")
    if (reference := _reference(dimension, "linkedVR")) not in sizes:
        raise refusal(dimension, "'linkedVR' is not that of a structural parameter")
    size = sizes[reference]
    # One that is no size at all is refused with the other parameters.
    return int(size) if isinstance(size, int | float) and 0 < size <= LARGEST_PDU else 0


def _reference(element: Element, name: str) -> int:
    return count(element, name, least=0, most=2**64 - 1)
