"""An agent as an FMI 2.0 co-simulation FMU, from the same C as its firmware."""

import hashlib
import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from petc_master.export import c_values as c
from petc_master.export import needs
from petc_master.export.agent import ExportedAgent
from petc_master.export.sources import Sources, agent_sources, filled
from petc_master.modelica.seal import write_sealed
from petc_master.scenario.network import PeriodicClock
from petc_master.ticks import to_seconds
from petc_master.toolchain import FMI_PLATFORM, LIBRARY_SUFFIX, compile_library

OUTSIDE_THE_PROOF = (
    "A fixed-step master delays its packets and also its control inputs by one step, and the proof "
    "does not cover a late input: no guarantee is claimed."
)
_MAIN_SOURCE = "fmu.c"
_COUNT = "sent_count"


@dataclass(frozen=True)
class End:
    kind: Literal["plant", "agent"]
    owner: str
    variable: str  # the plant's own, or one of the agent's FMU


@dataclass(frozen=True)
class Wire:
    source: End
    target: End


@dataclass(frozen=True)
class _Variable:
    name: str
    reference: int  # as fmu.c counts them
    causality: str
    description: str


def wires(agent: ExportedAgent) -> Iterator[Wire]:
    """The connections to its plant and from its senders. A self link is inside the FMU."""
    spec = agent.spec

    def own(variable: str) -> End:
        return End("agent", agent.name, variable)

    for name in agent.measured:
        yield Wire(End("plant", spec.plant, spec.variable(name)), own(f"measured.{name}"))
    for name in agent.laws:
        yield Wire(own(f"control.{name}"), End("plant", spec.plant, spec.variable(name)))
    for sender, outputs in agent.senders.items():
        if sender != agent.name:
            yield Wire(End("agent", sender, _COUNT), own(f"received_count.{sender}"))
            for name in outputs:
                yield Wire(End("agent", sender, f"sent.{name}"), own(f"received.{sender}.{name}"))


def longest_step(agent: ExportedAgent) -> int:
    """In ticks, for a master. A step is the least sampling gap, and the delay of every packet."""
    delays = [*needs.delays_in(agent).values(), needs.delay_out(agent)]
    return min([needs.longest_gap(agent), *(each for each in delays if each and each > 0)])


def write_fmu(agent: ExportedAgent, path: Path) -> None:
    sources = agent_sources(agent, [OUTSIDE_THE_PROOF], {})
    guid = hashlib.sha256(repr((sources, _period(agent))).encode()).hexdigest()[:32]
    model = f"{agent.prefix}_agent"
    identity = [
        "#if !defined FMI2_FUNCTION_PREFIX && !defined FMI2_OVERRIDE_FUNCTION_PREFIX",
        f"#define FMI2_FUNCTION_PREFIX {model}_",
        "#endif",
        *c.defines("", {"GUID": f'"{guid}"', "SAMPLE_PERIOD": c.number(_period(agent))}),
    ]
    sources |= filled(agent, _MAIN_SOURCE, "fmu_routine.h", identity=identity)
    members = {
        "modelDescription.xml": _description(agent, model, guid),
        f"binaries/{FMI_PLATFORM}/{model}{LIBRARY_SUFFIX}": _compiled(sources),
        **{f"sources/{name}": text.encode() for name, text in sources.items()},
    }
    write_sealed(path, members)


def _period(agent: ExportedAgent) -> float:
    clock = agent.spec.clock
    return clock.period if isinstance(clock, PeriodicClock) else 0.0


def _compiled(sources: Sources) -> bytes:
    with tempfile.TemporaryDirectory(prefix="cosim-export-") as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, encoding="ascii")
        binary, main = Path(folder, f"agent{LIBRARY_SUFFIX}"), Path(folder, _MAIN_SOURCE)
        compile_library([main], binary, defines=["FMI2_OVERRIDE_FUNCTION_PREFIX"])
        return binary.read_bytes()


def _variables(agent: ExportedAgent) -> Iterator[_Variable]:
    references = itertools.count()

    def variable(name: str, causality: str, description: str) -> _Variable:
        return _Variable(name, next(references), causality, description)

    yield variable("sample_period", "parameter", "Longest sampling gap in s; 0 for every step")
    for name in agent.measured:
        yield variable(f"measured.{name}", "input", f"The plant's {agent.spec.variable(name)}")
    for sender, outputs in agent.senders.items():
        count, *places = itertools.islice(references, 1 + agent.most_held)
        if sender != agent.name:
            yield _Variable(f"received_count.{sender}", count, "input", f"Its {_COUNT}")
            for name, place in zip(outputs, places, strict=False):
                yield _Variable(f"received.{sender}.{name}", place, "input", f"Its sent.{name}")
    for name in agent.laws:
        yield variable(f"safe.{name}", "parameter", f"control.{name} until every sender is heard")
    for name in agent.laws:
        yield variable(f"control.{name}", "output", f"For the plant's {agent.spec.variable(name)}")
    for name in agent.spec.outputs:
        yield variable(f"sent.{name}", "output", "The value last sent")
    yield variable(_COUNT, "output", "The number of transmissions")
    yield variable("eta", "output", "The trigger's dynamic variable")
    yield variable("flags", "output", f"The sum of the flags that {agent.prefix}_agent.h lists")


def _description(agent: ExportedAgent, model: str, guid: str) -> bytes:
    spec = agent.scenario.spec
    caveats = needs.limits_in_words(agent), OUTSIDE_THE_PROOF, needs.left_out_in_words(agent)
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=agent.name,
        guid=guid,
        description=" ".join(["An event-triggered agent.", *caveats]),
        generationTool="petc-master export",
        variableNamingConvention="flat",
    )
    interface = SubElement(
        root,
        "CoSimulation",
        modelIdentifier=model,
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
    )
    SubElement(SubElement(interface, "SourceFiles"), "File", name=_MAIN_SOURCE)
    categories = SubElement(root, "LogCategories")
    for name in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=name)
    times = {"startTime": spec.start_time, "stopTime": spec.stop_time}
    times["stepSize"] = to_seconds(longest_step(agent))
    SubElement(root, "DefaultExperiment", {key: repr(value) for key, value in times.items()})
    variables, listed = list(_variables(agent)), SubElement(root, "ModelVariables")
    for each in variables:
        # Discrete, so that no master extrapolates a held value.
        variability = "continuous" if each.name.startswith("measured.") else "discrete"
        element = SubElement(
            listed,
            "ScalarVariable",
            name=each.name,
            valueReference=str(each.reference),
            description=each.description,
            causality=each.causality,
            variability="fixed" if each.causality == "parameter" else variability,
        )
        start = _period(agent) if each.name == "sample_period" else 0.0
        SubElement(element, "Real", {} if each.causality == "output" else {"start": repr(start)})
    _add_structure(SubElement(root, "ModelStructure"), variables)
    indent(root)
    document: bytes = tostring(root, encoding="UTF-8", xml_declaration=True)
    return document


def _add_structure(structure: Element, variables: list[_Variable]) -> None:
    """Only before the first step does an output follow an input: sent.NAME its measured.NAME."""
    index = {each.name: str(number) for number, each in enumerate(variables, start=1)}
    # The count follows the first measurement, as it shows whether that has been set.
    sources = {"sent": "measured.{}", "control": "safe.{}", _COUNT: variables[1].name}
    outputs, initial = SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")
    for each in variables:
        if each.causality == "output":
            kind, _, name = each.name.partition(".")
            followed = index[sources[kind].replace("{}", name)] if kind in sources else ""
            SubElement(outputs, "Unknown", index=index[each.name], dependencies="")
            SubElement(initial, "Unknown", index=index[each.name], dependencies=followed)
