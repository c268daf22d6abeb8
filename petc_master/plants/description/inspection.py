"""What `cosim inspect` shows of an FMU. None of the FMU's code runs for it."""

import json
import re
from collections.abc import Mapping, Sequence

from petc_master.plants.base import Variable
from petc_master.plants.description.binary import has_sources, platforms
from petc_master.plants.description.declared import CO_SIMULATION, MODEL_EXCHANGE, Model
from petc_master.plants.description.layout import Layout

MOST_PASTED = 8
_SHOWN = ("input", "output", "structuralParameter", "parameter")


def facts(layout: Layout) -> list[tuple[str, str]]:
    model = layout.model
    description = model.description
    sources = ["C sources"] if has_sources(model) else []
    rows = [
        ("model", model.name),
        ("description", description.description or ""),
        ("FMI", description.fmiVersion),
        ("tool", layout.info.tool),
        ("platforms", ", ".join(platforms(model) + sources) or "none"),
        ("states", str(description.numberOfContinuousStates or "")),
        ("experiment", _experiment(description.defaultExperiment)),
        *((name, _capabilities(flags)) for name, flags in model.interfaces.items()),
        ("step", _step_advice(model)),
        *(("flaw", flaw) for flaw in model.flaws[:MOST_PASTED]),
    ]
    return [(label, _one_line(text)) for label, text in rows if text]


def _experiment(declared: object) -> str:
    keys = {"startTime": "start_time", "stopTime": "stop_time", "stepSize": "step"}
    values = {label: getattr(declared, key, None) for key, label in keys.items()}
    return ", ".join(f"{label} = {value}" for label, value in values.items() if value)


def _step_advice(model: Model) -> str:
    if MODEL_EXCHANGE in model.interfaces or CO_SIMULATION not in model.interfaces:
        return ""
    if model.takes_variable_steps or model.declared_grid or model.default_step:
        return ""
    return (
        "fixed, but not stated. A run finds one by trial, and `cosim check` shows it. Without a "
        "trial, start from inner_step = 0.001 and halve it until the results stop changing."
    )


def _capabilities(flags: object) -> str:
    names = (name for name in dir(flags) if not name.startswith(("_", "modelIdentifier")))
    values = {name: getattr(flags, name) for name in names}
    shown = [
        name if value is True else f"{name}={value}" for name, value in values.items() if value
    ]
    return ", ".join(shown) or "no optional capability"


def variable_rows(layout: Layout, everything: bool) -> list[list[str]]:
    """Name, causality, type, start, unit and description."""
    order = {causality: place for place, causality in enumerate(_SHOWN)}
    slots = [s for s in layout.slots.values() if everything or s.declared.causality in order]
    slots.sort(key=lambda slot: order.get(slot.declared.causality, len(order)))
    return [
        [
            _one_line(cell)
            for cell in (
                slot.name,
                slot.declared.causality,
                slot.declared.type,
                slot.written_start,
                layout.info.variables[slot.name].unit,
                slot.declared.description or "",
            )
        ]
        for slot in slots
    ]


def agent_block(layout: Layout, model: str, reserved: Sequence[str]) -> str:
    """An agent that runs as it stands, with each input held at its start value."""
    taken = set(reserved)
    outputs = _aliases(layout.numbers("output") or layout.numbers("local"), taken)
    inputs = _aliases(layout.numbers("input"), taken)
    lines = [f"[agents.{_identifier(layout.info.name)}]", f"model = {_quoted(model)}"]
    lines.append(f"outputs = {_table(outputs)}")
    if renamed := {alias: name for alias, name in inputs.items() if alias != name}:
        lines.append(f"inputs = {_table(renamed)}")
    if inputs:
        laws = {alias: repr(layout.slots[name].start) for alias, name in inputs.items()}
        lines.append(f"control = {_table(laws)}")
    lines.append('clock = { kind = "uniform", min = 0.001, max = 0.01 }')
    lines.append('trigger = { kind = "every_sample" }')
    return "\n".join(lines)


def _aliases(variables: Sequence[Variable], taken: set[str]) -> dict[str, str]:
    """Names that a control law can spell."""
    aliases = {}
    for variable in variables[:MOST_PASTED]:
        alias = _identifier(variable.name)
        while alias in taken:
            alias += "_"
        taken.add(alias)
        aliases[alias] = variable.name
    return aliases


def _identifier(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40]
    return plain if plain[:1].isalpha() else f"v{plain}"


def _quoted(text: str) -> str:
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in quoted)


def _table(entries: Mapping[str, str]) -> str:
    pairs = (f"{key} = {_quoted(value)}" for key, value in entries.items())
    return f"{{ {', '.join(pairs)} }}"


def _one_line(text: str) -> str:
    return " ".join(text.split())
