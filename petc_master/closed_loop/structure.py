"""What a Modelica model's own equations say: whether they are linear, and what they rest on."""

from collections.abc import Collection
from dataclasses import dataclass

import casadi

from petc_master.closed_loop.domain import assertions_on_the_loop
from petc_master.modelica.flat.graph import column, is_linear
from petc_master.modelica.flat.model import Delay, Sample, Variable
from petc_master.modelica.flattening.flatten import flatten
from petc_master.modelica.reading.sources import read_sources
from petc_master.modelica.structure.sorting import Block, leaves, needed
from petc_master.modelica.structure.system import System
from petc_master.plants.linearise import Dynamics
from petc_master.scenario.files import Files
from petc_master.scenario.plant import PlantSpec


@dataclass(frozen=True)
class Structure:
    is_linear: bool
    # What first depends on each, with its place in the source; empty if nothing does.
    reader_of_time: str
    reader_of_delay: str
    is_settled: bool  # whether its parameters are the same whatever its driven inputs are
    rests_on_start_time: bool  # whether its initial equations take a parameter from the time
    # Of all that a scenario may set, what the rates and the variables that are read depend on.
    rests_on: frozenset[str]


def equations_of(spec: PlantSpec, files: Files) -> System | None:
    """None for an FMU, which does not show them."""
    path = files.find_model(spec.model or "")
    if path.suffix.lower() != ".mo":
        return None
    sources = read_sources(path, files.find_libraries(spec.model or "", spec.libraries))
    return System(flatten(sources, spec.model_class))


def structure(system: System, dynamics: Dynamics) -> Structure:
    model = system.model
    live = {*system.rates, *(v for v in model.variables if v.name in dynamics.reads)}
    live.update(condition for _, _, condition, _ in system.reinits)
    checked = model.variables_in(a.condition for a in assertions_on_the_loop(system, dynamics))
    wanted = needed(system.blocks, [*live, *checked])
    blocks = [block for block in system.blocks if block in wanted]
    fixed = [
        v
        for v in live.union(checked, *(block.reads for block in blocks))
        if not v.varies or (v.role == "input" and v.name not in dynamics.inputs)
    ]
    roots = {root for v in fixed for root in system.start_depends_on.get(v, ())}
    values = casadi.SX(casadi.DM(dynamics.values([v.name for v in fixed])))
    expressions, has_events = [], bool(system.constraints)
    reads: dict[Block, list[Variable]] = {}
    for block in reversed(blocks):
        if live.intersection(block.unknowns):
            # With the parameters' values put in, a term that they switch off is gone.
            terms = column(term for part in leaves([block]) for term in part.expressions)
            expressions.append(casadi.substitute(terms, _symbols(fixed), values))
            reads[block] = model.variables_in(expressions[-1:])
            if block in system.motion.timed or isinstance(block.operator, Sample):
                reads[block].append(model.time)
            live.update(reads[block], block.unknowns)
            has_events |= bool(block.parts or (block.operator and not block.is_relation))
    # What is discrete is harmless only if it follows from inputs that stay as they are.
    still = {v for v in live if v.is_discrete and v.role != "given"}
    has_events |= any(not system.depends_on[v] <= set(fixed) for v in still if v.varies)
    has_events |= any(v.role == "given" for v in live)
    # A parameter that the initial equations take from a driven input changes with that input.
    is_settled = not any(root.name in dynamics.inputs for root in roots)
    delays = {v for b in leaves(reads) if isinstance(b.operator, Delay) for v in b.unknowns}
    moving = _symbols(live - {*fixed, *still, model.time})
    return Structure(
        is_linear=is_settled and not has_events and is_linear(column(expressions), moving),
        is_settled=is_settled,
        reader_of_time=_first_reader(reads, {model.time}),
        reader_of_delay=_first_reader(reads, delays),
        rests_on_start_time=model.time in roots,
        rests_on=frozenset(v.name for v in (*roots, *fixed) if v is not model.time),
    )


def _first_reader(reads: dict[Block, list[Variable]], sources: set[Variable]) -> str:
    """`reads` has the last block first. The compiler's hidden variables are passed over."""
    found = ""
    for block in reversed(reads):
        if sources.intersection(reads[block]):
            if shown := [v.name for v in block.unknowns if not v.is_hidden]:
                return f"{shown[0]} ({block.place})"
            sources, found = sources.union(block.unknowns), found or str(block.place)
    return found


def _symbols(variables: Collection[Variable]) -> casadi.SX:
    return column(variable.symbol for variable in variables)
