"""What may be sent to a plant's inputs: limits, and the values that leave it safe."""

import math
from collections import Counter
from collections.abc import Mapping

from petc_master.errors import InputError, suggest
from petc_master.hil.frames import is_integer, range_of
from petc_master.hil.links import LinkError
from petc_master.scenario.hardware import HardwareSpec


def check_inputs(names: Mapping[str, object], inputs: Mapping[str, object], key: str) -> None:
    for name in names:
        if name not in inputs:
            raise InputError(
                f"'{name}' is not an input", suggest(name, inputs), key=f"{key}.{name}"
            )


class Limiter:
    """Fits numbers to typed fields, and keeps note of each change that this makes."""

    def __init__(
        self,
        types: Mapping[str, str],
        limits: Mapping[str, tuple[float, float]],
        counters: Counter[str],
    ) -> None:
        check_inputs(limits, types, "limits")
        self.changes: dict[str, None] = {}
        self._counters = counters
        self._integers = {name for name in types if is_integer(types[name])}
        self._bounds: dict[str, tuple[float, float]] = {}
        for name, number_type in types.items():
            least, most = range_of(number_type)
            low, high = limits.get(name, (least, most))
            if name in self._integers:
                low, high = math.ceil(low), math.floor(high)
            low, high = max(low, least), min(high, most)
            if low > high:
                raise InputError(
                    f"no {number_type} lies within these limits",
                    "Widen them.",
                    key=f"limits.{name}",
                )
            self._bounds[name] = low, high

    def fit(self, name: str, value: float) -> float:
        if not math.isfinite(value):
            raise LinkError(f"'{name}' is {value}, which is never sent")
        low, high = self._bounds[name]
        if not low <= value <= high:
            self._counters["clipped"] += 1
            self.changes[f"input '{name}' was clipped to [{low:g}, {high:g}]"] = None
            value = min(max(value, low), high)
        if name not in self._integers:
            return value
        if value != round(value):
            self.changes[f"input '{name}' was rounded to a whole number"] = None
        return round(value)

    def safe_values(self, spec: HardwareSpec, defaults: Mapping[str, float]) -> dict[str, float]:
        check_inputs(spec.safe, self._bounds, "safe")
        safe = {}
        for name, (low, high) in self._bounds.items():
            value = spec.safe.get(name, defaults.get(name, 0.0))
            if not low <= value <= high or (name in self._integers and value != round(value)):
                kind = "whole number" if name in self._integers else "value"
                raise InputError(
                    f"the safe value {value:g} does not fit the input",
                    f"Give a {kind} from {low:g} to {high:g}.",
                    key=f"safe.{name}",
                )
            safe[name] = self.fit(name, value)
        return safe
