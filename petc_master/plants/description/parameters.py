"""From a scenario's `parameters` to checked start values."""

from collections.abc import Iterator, Mapping
from typing import Any

from petc_master.errors import InputError, located, suggest
from petc_master.plants.description.declared import Model
from petc_master.plants.description.layout import Layout, Slot
from petc_master.plants.fmi.values import Value, misfit, outside_range


def array_sizes(model: Model, parameters: Mapping[str, Any]) -> tuple[tuple[str, int], ...]:
    """The structural parameters that may size arrays. `start_values` refuses the bad ones."""
    return tuple(
        (name, int(value))
        for name in model.structural
        if isinstance(value := parameters.get(name), int | float) and value >= 0
    )


def start_values(layout: Layout, parameters: Mapping[str, Any]) -> dict[str, Value]:
    """By scalar, in the model's order, so that the scenario's order cannot matter."""
    values: dict[str, Value] = {}
    # Sizes first: a bad one is the cause of whatever else does not fit.
    for name in sorted(parameters, key=lambda name: name not in layout.model.structural):
        with located(key=f"parameters.{name}"):
            for slot, value in _scalars(layout, name, parameters[name]):
                if slot.name in values:
                    raise InputError(f"'{slot.name}' is set twice", "Keep one of the two.")
                values[slot.name] = _checked(layout, slot, value)
    return {name: values[name] for name in sorted(values, key=lambda n: layout.slots[n].position)}


def is_settable(slot: Slot) -> bool:
    declared = slot.declared
    if declared.variability == "constant" or slot.type in ("Binary", "Clock"):
        return False
    if declared.causality in ("parameter", "structuralParameter", "input"):
        return True
    if declared.initial is None:  # FMI 1
        return declared.start is not None
    return declared.initial in ("exact", "approx")


def _scalars(layout: Layout, name: str, value: Any) -> Iterator[tuple[Slot, Any]]:
    if slot := layout.slots.get(name) or layout.slots.get(name.replace(" ", "")):
        yield slot, value
        return
    if name not in layout.arrays:
        raise InputError(f"{layout.info.name} has no parameter '{name}'", _others(layout, name))
    elements = layout.arrays[name]
    shape = [len(set(axis)) for axis in zip(*elements, strict=True)]
    flat = value if isinstance(value, list) else []
    if flat and all(isinstance(row, list) for row in flat):
        fits = len(shape) == 2 and [len(row) for row in flat] == [shape[1]] * shape[0]
        flat = [item for row in flat for item in row] if fits else []
    if len(flat) != len(elements):
        raise InputError(
            f"'{name}' is an array of size {' × '.join(map(str, shape))}",
            f"Give a list of {len(elements)} values, row by row, or set one element, such as "
            f'"{next(iter(elements.values()))}".',
        )
    yield from zip((layout.slots[element] for element in elements.values()), flat, strict=True)


def _others(layout: Layout, name: str) -> str:
    return suggest(name, (other for other, slot in layout.slots.items() if is_settable(slot)))


def _checked(layout: Layout, slot: Slot, value: Any) -> Value:
    if not is_settable(slot):
        problem = f"{layout.info.name} does not let '{slot.name}' be set"
        about = " ".join((slot.declared.description or "").split())
        raise InputError(
            f"{problem}: {about}" if about else problem,
            f"The FMU calculates it, or holds it constant. {_others(layout, '')}",
        )
    kind = layout.info.variables[slot.name].kind
    if isinstance(value, str) and slot.declared.type == "Enumeration":
        if value not in (items := slot.items):
            raise InputError(f"'{slot.name}' has no item '{value}'", suggest(value, items))
        return items[value]
    types, wanted = {
        "string": ((str,), "text in quotes"),
        "boolean": ((bool,), "true or false"),
    }.get(kind, ((int, float), "a number"))
    if type(value) not in types:
        raise InputError(f"'{slot.name}' cannot be {value!r}", f"Give {wanted}.")
    if reason := misfit(slot.type, value) or outside_range(slot, value):
        raise InputError(f"'{slot.name}' cannot be {value!r}", f"It must be {reason}.")
    checked: Value = value
    return checked
