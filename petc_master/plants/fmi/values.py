"""Reading and writing any mix of scalars, with one FMI call for each type."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from petc_master.plants.description.layout import Layout, Slot
from petc_master.plants.fmi.instance import FmuFailure, Instance

Value = float | int | bool | str
DOUBLES = ("Real", "Float64")
LARGEST_FLOAT32 = 3.4028234663852886e38
RANGES = {
    "Boolean": (0, 1),
    "Integer": (-(2**31), 2**31 - 1),
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
}


def misfit(fmi_type: str, value: Any) -> str:
    """What the value should be, if the type cannot hold it."""
    if fmi_type in RANGES:
        lowest, highest = RANGES[fmi_type]
        if not (lowest <= value <= highest and value == math.floor(value)):
            return "0 or 1" if highest == 1 else f"a whole number from {lowest} to {highest}"
    elif fmi_type == "Float32" and abs(value) > LARGEST_FLOAT32:
        return "within the range of a 32-bit float"
    elif fmi_type == "String" and "\0" in value:
        return "text with no NUL character"
    return ""


def outside_range(slot: Slot, value: Any) -> str:
    """What the value should be, if the FMU's description rules it out."""
    lowest, highest = slot.bounds
    if (items := slot.items) and value not in items.values():
        return "one of " + ", ".join(f"{number} ({name})" for name, number in items.items())
    if isinstance(value, str):
        return ""
    if value < lowest:
        return f"at least {lowest:.15g}"
    return f"at most {highest:.15g}" if value > highest else ""


class _Batch:
    """The slots of one type. FMI moves an array only as a whole."""

    def __init__(self, fmi_type: str) -> None:
        self.type = fmi_type
        self.starts: dict[int, int] = {}  # of each value reference among the values
        self.count = 0
        self.members: list[tuple[int, int, Slot]] = []  # place for the caller, place for FMI

    def add(self, place: int, slot: Slot) -> None:
        if slot.reference not in self.starts:
            self.starts[slot.reference] = self.count
            self.count += slot.size
        self.members.append((place, self.starts[slot.reference] + slot.index, slot))

    def get(self, instance: Instance) -> list[Any]:
        return instance.get(self.type, list(self.starts), self.count)


class Group:
    """Scalars that are read or written together. It serves every instance of its model."""

    def __init__(self, slots: Sequence[Slot]) -> None:
        self._size = len(slots)
        batches: dict[str, _Batch] = {}
        for place, slot in enumerate(slots):
            batches.setdefault(slot.type, _Batch(slot.type)).add(place, slot)
        self._batches = list(batches.values())

    def get(self, instance: Instance) -> list[Any]:
        values: list[Any] = [None] * self._size
        for batch in self._batches:
            got = batch.get(instance)
            for place, inner, slot in batch.members:
                values[place] = _negate(slot, got[inner]) if slot.negated else got[inner]
        return values

    def get_floats(self, instance: Instance) -> list[float]:
        values = self.get(instance)
        for value in values:
            if isinstance(value, int) and float(value) != value:
                raise FmuFailure(f"it gave the integer {value}, which a float cannot hold exactly")
        return [float(value) for value in values]

    def set(self, instance: Instance, values: Sequence[Value]) -> None:
        # Every get comes before the first set, as co-simulation demands.
        contents: list[list[Any]] = [
            batch.get(instance) if len(batch.members) < batch.count else [None] * batch.count
            for batch in self._batches
        ]
        for batch, content in zip(self._batches, contents, strict=True):
            for place, inner, slot in batch.members:
                content[inner] = converted(slot, values[place])
            instance.set(batch.type, list(batch.starts), content)


@lru_cache(maxsize=1024)
def group(layout: Layout, names: tuple[str, ...]) -> Group:
    return Group([layout.slots[name] for name in names])


def converted(slot: Slot, value: Any) -> Value:
    reason = outside_range(slot, value) if slot.type in RANGES else ""
    if slot.negated:
        value = _negate(slot, value)
    if reason := misfit(slot.type, value) or reason:
        raise FmuFailure(f"'{slot.name}' cannot be {value!r}: it must be {reason}", status=0)
    fitted: Value = int(value) if slot.type in RANGES else value
    return fitted


def _negate(slot: Slot, value: Any) -> Any:
    return 1 - value if slot.type == "Boolean" else -value
