"""What a Modelica model's own equations say: whether they are linear, and what they rest on."""

from collections.abc import Collection
from dataclasses import dataclass

import casadi

from petc_master.modelica.flat.graph import is_linear
from petc_master.modelica.flat.model import Variable
from petc_master.modelica.flattening.flatten import flatten
from petc_master.modelica.reading.sources import read_sources
from petc_master.modelica.structure.system import System
from petc_master.plants.linearise import Dynamics
from petc_master.scenario.files import Files
from petc_master.scenario.plant import PlantSpec


@dataclass(frozen=True)
class Structure:
    is_linear: bool
    reads_time: bool
    # Of all that a scenario may set, what the rates and the variables that are read depend on.
    rests_on: frozenset[str]


def equations_of(spec: PlantSpec, files: Files) -> System | None:
    """None for an FMU, which does not show them."""
    path = files.find_model(spec.model or "")
    if path.suffix.lower() != ".mo":
        return None
    sources = read_sources(path, [files.find(library) for library in spec.libraries])
    return System(flatten(sources, spec.model_class))


def structure(system: System, dynamics: Dynamics) -> Structure:
    model = system.model
    wanted = {*system.rates, *(v for v in model.variables if v.name in dynamics.reads)}
    expressions = []
    for block in reversed(system.blocks):
        if wanted.intersection(block.unknowns):
            wanted.update(block.reads, block.unknowns)
            expressions += block.expressions
    fixed = [
        v for v in wanted if not v.varies or (v.role == "input" and v.name not in dynamics.inputs)
    ]
    roots = {root for v in fixed for root in system.start_depends_on.get(v, ())}
    # With the parameters' values put in, a term that they switch off is gone.
    values = casadi.SX(casadi.DM(dynamics.values([v.name for v in fixed])))
    equations = casadi.substitute(
        casadi.vertcat(casadi.SX(0), *expressions), _symbols(fixed), values
    )
    moving = _symbols(wanted - {*fixed, model.time})
    # A parameter that the initial equations take from a driven input changes with that input.
    is_settled = not any(root.name in dynamics.inputs for root in roots)
    return Structure(
        is_linear=is_settled and is_linear(equations, moving),
        reads_time=model.time.name in dynamics.reads
        or casadi.depends_on(equations, model.time.symbol),
        rests_on=frozenset(v.name for v in (*roots, *fixed)),
    )


def _symbols(variables: Collection[Variable]) -> casadi.SX:
    return casadi.vertcat(casadi.SX(0, 1), *(variable.symbol for variable in variables))
