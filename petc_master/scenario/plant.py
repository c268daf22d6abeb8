"""The keys of a plant. They stand in [plants.NAME], or in an agent that has its own plant."""

from typing import Self

from pydantic import model_validator

from petc_master.scenario.agent import Signal
from petc_master.scenario.fields import Label
from petc_master.scenario.fmu import FmuSpec
from petc_master.scenario.hardware import DcpSpec, RigSpec


class PlantSpec(FmuSpec):
    rig: RigSpec | None = None
    dcp: DcpSpec | None = None
    signals: dict[Label, Signal] = {}
    record: tuple[Label, ...] = ()

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if [self.model, self.rig, self.dcp].count(None) != 2:
            raise ValueError(
                "a plant needs exactly one of 'model', 'rig' and 'dcp'\n"
                'Give one, such as model = "Integrator".'
            )
        return self
