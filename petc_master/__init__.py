"""FMI co-simulation of multi-agent systems under periodic event-triggered control.

The names in `__all__` are the public API. Every submodule is internal and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from petc_master.errors import CosimError, InputError, RunError

if TYPE_CHECKING:
    from petc_master.api import (
        compare,
        design,
        load,
        read_result,
        report,
        simulate,
        start,
        sweep,
        synthesize,
        validate,
    )
    from petc_master.engine.view import AgentView
    from petc_master.results.result import Result
    from petc_master.scenario.model import Scenario
    from petc_master.stepwise import Run
    from petc_master.studies.pages import Comparison, Report
    from petc_master.studies.validation.outcome import Validation

__all__ = [
    "AgentView",
    "Comparison",
    "CosimError",
    "InputError",
    "Report",
    "Result",
    "Run",
    "RunError",
    "Scenario",
    "Validation",
    "compare",
    "design",
    "load",
    "read_result",
    "report",
    "simulate",
    "start",
    "sweep",
    "synthesize",
    "validate",
]
# Imported on first use, so that `cosim --help` loads no heavy package.
_MODULES = {
    "AgentView": "engine.view",
    "Comparison": "studies.pages",
    "Report": "studies.pages",
    "Result": "results.result",
    "Run": "stepwise",
    "Scenario": "scenario.model",
    "Validation": "studies.validation.outcome",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
