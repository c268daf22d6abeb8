"""FMI co-simulation of multi-agent systems under periodic event-triggered control.

The names in `__all__` are the public API. Every submodule is internal and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from petc_master.errors import CosimError, InputError, RunError

if TYPE_CHECKING:
    from petc_master.api import load, read_result, simulate
    from petc_master.engine.view import AgentView
    from petc_master.results.result import Result
    from petc_master.scenario.model import Scenario

__all__ = [
    "AgentView",
    "CosimError",
    "InputError",
    "Result",
    "RunError",
    "Scenario",
    "load",
    "read_result",
    "simulate",
]
# Imported on first use, so that `cosim --help` loads no heavy package.
_MODULES = {"AgentView": "engine.view", "Result": "results.result", "Scenario": "scenario.model"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
