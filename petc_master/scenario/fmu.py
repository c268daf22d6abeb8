"""The keys of a plant that is an FMU."""

from typing import Literal

from pydantic import StrictBool, StrictInt, StrictStr

from petc_master.scenario.base import Duration, Flag, Number, Positive, Spec

Scalar = StrictBool | StrictInt | Number | StrictStr


class FmuSpec(Spec):
    """Which FMU, and how it is stepped."""

    model: str | None = None
    model_class: str | None = None
    libraries: tuple[str, ...] = ()
    parameters: dict[str, Scalar | list[Scalar]] = {}
    interface: Literal["auto", "co-simulation", "model-exchange"] = "auto"
    max_step: Duration | None = None
    min_step: Duration | None = None
    inner_step: Duration | None = None
    tolerance: Positive | None = None
    trial: Flag = True
    isolate: Flag = False
    timeout: Duration = 30.0
    backend: Literal["fmpy", "pyfmi"] = "fmpy"
