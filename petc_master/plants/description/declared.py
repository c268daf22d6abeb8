"""What an unpacked FMU says of itself."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal
from xml.parsers import expat

from fmpy.model_description import ValidationError, read_model_description

from petc_master.errors import InputError
from petc_master.modelica.cache import GENERATION_TOOL
from petc_master.plants.description.archive import DESCRIPTION, Unpacked
from petc_master.ticks import TICKS_PER_SECOND

Interface = Literal["co-simulation", "model-exchange"]
CO_SIMULATION: Interface = "co-simulation"
MODEL_EXCHANGE: Interface = "model-exchange"
_TRUE = ("true", "1")


@dataclass
class _Extras:
    """What FMPy's reader leaves out."""

    tool: str = ""
    negated: set[str] = field(default_factory=set)  # FMI 1's negated aliases
    relative: set[str] = field(default_factory=set)  # differences, which take no unit offset
    capabilities: dict[str, str] = field(default_factory=dict)  # of an FMI 1 slave
    _variable: str = ""

    def visit(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "fmiModelDescription":
            self.tool = attributes.get("generationTool", "")
        elif tag == "Capabilities":
            self.capabilities = attributes
        elif tag == "ScalarVariable" or ("valueReference" in attributes and "name" in attributes):
            self._variable = attributes.get("name", "")
        if attributes.get("alias") == "negatedAlias":
            self.negated.add(self._variable)
        if self._variable and attributes.get("relativeQuantity") in _TRUE:
            self.relative.add(self._variable)


class Model:
    """One FMU, read once and shared by all its instances."""

    def __init__(self, files: Unpacked) -> None:
        self.files = files
        self.folder = files.folder
        self.extras = _scan(self.folder / DESCRIPTION)
        if (build := self.folder / "sources" / "buildDescription.xml").is_file():
            _scan(build)
        self.is_own = self.extras.tool == GENERATION_TOOL
        self.description, self.flaws = _read(self.folder, validate=not self.is_own)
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
        if self.version == 1 and (slave := self.description.coSimulation):
            for flag, value in self.extras.capabilities.items():
                if hasattr(slave, flag) and isinstance(getattr(slave, flag), bool):
                    setattr(slave, flag, value in _TRUE)

    def __reduce__(self) -> tuple[Any, ...]:
        return read_model, (self.files,)

    @cached_property
    def structural(self) -> dict[str, Any]:
        variables = self.description.modelVariables
        return {v.name: v for v in variables if v.causality == "structuralParameter"}

    @cached_property
    def timed_clocks(self) -> list[str]:
        """The clocks that the importer would have to tick as time passes."""
        return [
            v.name
            for v in self.description.modelVariables
            if (v.type, v.causality) == ("Clock", "input") and v.intervalVariability != "triggered"
        ]

    @property
    def takes_variable_steps(self) -> bool:
        return bool(self.description.coSimulation.canHandleVariableCommunicationStepSize)

    @property
    def declared_grid(self) -> int:
        """The inner step of its co-simulation in ticks, or 0."""
        return _step_ticks(self.description.coSimulation.fixedInternalStepSize)

    @property
    def default_step(self) -> int:
        """The step of its default experiment in ticks, or 0."""
        return _step_ticks(getattr(self.description.defaultExperiment, "stepSize", None))

    @cached_property
    def shares_an_interpreter(self) -> bool:
        """Whether its code runs in a tool or interpreter that other FMUs would share."""
        needs_tool = any(flags.needsExecutionTool for flags in self.interfaces.values())
        return needs_tool or any((self.folder / "resources").glob("*.py"))


@lru_cache(maxsize=32)
def read_model(files: Unpacked) -> Model:
    return Model(files)


def _step_ticks(written: str | None) -> int:
    """Rounded up, since a step that falls just short of an FMU's grid would not move it."""
    try:
        return max(math.ceil(float(written or 0) * TICKS_PER_SECOND - 1e-3), 0)
    except (ValueError, OverflowError):
        return 0


def _scan(path: Path) -> _Extras:
    """Read the XML with a parser that stops before any entity can be defined."""

    def refuse(*_: object) -> None:
        raise InputError(
            f"the FMU's {path.name} has a DOCTYPE, which could define XML entities",
            "FMI uses none. Remove it, or export the FMU again.",
        )

    extras = _Extras()
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = extras.visit
    try:
        with path.open("rb") as file:
            parser.ParseFile(file)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(
            f"the FMU's {path.name} is not well-formed XML: {error}",
            "Export the FMU again. If the file was edited, save it as UTF-8.",
        ) from None
    return extras


def _read(folder: Path, validate: bool) -> tuple[Any, tuple[str, ...]]:
    """The description, and where it breaks the standard."""
    try:
        try:
            return read_model_description(folder, validate=validate), ()
        except Exception as error:  # FMPy raises the bare class
            flaws = error.problems if isinstance(error, ValidationError) else [str(error)]
            return read_model_description(folder, validate=False), tuple(flaws)
    except Exception as error:
        raise InputError(
            f"the FMU's {DESCRIPTION} cannot be read: {error}",
            "Export it again as FMI 1.0, 2.0 or 3.0.",
        ) from None
