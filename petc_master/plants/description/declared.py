"""What an unpacked FMU says of itself."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, Literal

from petc_master.errors import InputError
from petc_master.modelica.cache import GENERATION_TOOL
from petc_master.plants.base import BaseUnit, Variable
from petc_master.plants.coupling.units import conversion, is_known
from petc_master.plants.description.archive import Unpacked
from petc_master.plants.description.reading import read, scan
from petc_master.ticks import TICKS_PER_SECOND

Interface = Literal["co-simulation", "model-exchange"]
CO_SIMULATION: Interface = "co-simulation"
MODEL_EXCHANGE: Interface = "model-exchange"
_SECONDS = Variable("time", "independent", unit="s", base_unit=BaseUnit((0, 0, 1, 0, 0, 0, 0)))


class Model:
    """One FMU, read once and shared by all its instances."""

    def __init__(self, files: Unpacked) -> None:
        self.files = files
        self.folder = files.folder
        self.extras = scan(self.folder)
        self.is_own = self.extras.tool == GENERATION_TOOL
        self.description, self.flaws = read(self.folder, self.extras, validate=not self.is_own)
        # Whether it can go on after an evaluation gave an error. FMI does not promise that.
        tool = self.description.generationTool or ""
        self.outlives_errors = self.is_own or tool.startswith("OpenModelica")
        self.name: str = self.description.modelName or "FMU"
        self.version: int = self.description.fmiMajorVersion
        offered = {
            CO_SIMULATION: self.description.coSimulation,
            MODEL_EXCHANGE: self.description.modelExchange,
        }
        # FMPy's record of each interface's identifier and capability flags.
        self.interfaces: dict[Interface, Any] = {
            name: flags for name, flags in offered.items() if flags is not None
        }
        self._units = {unit.name: unit.baseUnit for unit in self.description.unitDefinitions}

    def __reduce__(self) -> tuple[Any, ...]:
        return read_model, (self.files,)

    def base_unit(self, unit: str) -> BaseUnit | None:
        if (base := self._units.get(unit)) is None:
            return None
        exponents = (base.kg, base.m, base.s, base.A, base.K, base.mol, base.cd)
        if not any(exponents) and (base.rad, base.factor, base.offset) == (0, 1, 0) and unit != "1":
            return None  # OpenModelica writes an empty BaseUnit for a unit that it does not know
        return BaseUnit(exponents, base.factor, base.offset)

    @cached_property
    def structural(self) -> dict[str, Any]:
        variables = self.description.modelVariables
        return {v.name: v for v in variables if v.causality == "structuralParameter"}

    @cached_property
    def input_clocks(self) -> dict[str, bool]:
        """For each, whether the importer would have to tick it as time passes."""
        return {
            v.name: v.intervalVariability != "triggered"
            for v in self.description.modelVariables
            if (v.type, v.causality) == ("Clock", "input")
        }

    @property
    def takes_variable_steps(self) -> bool:
        return bool(self.description.coSimulation.canHandleVariableCommunicationStepSize)

    @property
    def declared_grid(self) -> int:
        """The inner step of its co-simulation in ticks, or 0."""
        return self._step_ticks(self.description.coSimulation.fixedInternalStepSize)

    @property
    def default_step(self) -> int:
        """The step of its default experiment in ticks, or 0."""
        return self._step_ticks(getattr(self.description.defaultExperiment, "stepSize", None))

    @property
    def default_start(self) -> int:
        """The start time of its default experiment in ticks."""
        return round(self._ticks(getattr(self.description.defaultExperiment, "startTime", None)))

    @cached_property
    def ticks_per_unit(self) -> float:
        """Of its independent variable, in whose unit FMI passes every time."""
        variables = self.description.modelVariables
        time = next((each for each in variables if each.causality == "independent"), None)
        unit = time and (time.unit or getattr(time.declaredType, "unit", None))
        given = Variable(
            "time", "independent", unit=unit or "", base_unit=self.base_unit(unit or "")
        )
        for spelling in (given, replace(given, unit=given.unit.lower())):
            with suppress(InputError):
                return conversion(spelling, _SECONDS)[0] * TICKS_PER_SECOND
        if given.unit in ("1", "-") or not (given.base_unit or is_known(given.unit)):
            return float(TICKS_PER_SECOND)  # it says nothing, so the standard's default holds
        raise InputError(
            f"{self.name} advances along a variable in '{unit}', which is no unit of time",
            "Export it with time as its independent variable. If that is its time, correct the "
            "unit in its modelDescription.xml.",
            key="model",
        )

    @cached_property
    def shares_an_interpreter(self) -> bool:
        """Whether its code runs in a tool or interpreter that other FMUs would share."""
        needs_tool = any(flags.needsExecutionTool for flags in self.interfaces.values())
        return needs_tool or any((self.folder / "resources").glob("*.py"))

    def _ticks(self, written: str | None) -> float:
        try:
            time = float(written or 0)
        except ValueError:
            return 0.0
        return time * self.ticks_per_unit if math.isfinite(time * TICKS_PER_SECOND) else 0.0

    def _step_ticks(self, written: str | None) -> int:
        """Rounded up, since a step that falls just short of an FMU's grid would not move it."""
        return max(math.ceil(self._ticks(written) - 1e-3), 0)


@lru_cache(maxsize=32)
def read_model(files: Unpacked) -> Model:
    return Model(files)
