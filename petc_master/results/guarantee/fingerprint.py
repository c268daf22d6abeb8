"""A hash of all that a synthesised proof rests on, to tell whether it still fits its scenario.

Clocks, delays and the trigger's tuning are left out, since each run checks their inequalities
anew. So are the disturbances' values and the start values, for all of which the proof holds.
"""

import hashlib
import inspect
import json
from collections.abc import Collection, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from petc_master.modelica.reading.sources import source_files
from petc_master.scenario.agent import AgentSpec, PythonLaw
from petc_master.scenario.fields import code_files
from petc_master.scenario.model import Scenario
from petc_master.scenario.plant import PlantSpec
from petc_master.scenario.synthesis import array_name
from petc_master.scenario.triggers import DynamicTrigger
from petc_master.text import read_text

_CONSTANTS = {"gamma", "mu", "lipschitz", "varsigma", "h_lower"}


def fingerprint(scenario: Scenario, scope: str) -> str:
    spec, certificate = scenario.spec, scenario.spec.certificate
    free = certificate.proof.start_values if certificate and certificate.proof else ()
    models: dict[object, str] = {}
    plants = {}
    for name, plant in spec.plants.items():
        if (key := (plant.model, plant.libraries)) not in models:
            linear = scenario.linear.get(name)  # its nominal values bear only on the solver
            models[key] = (
                hashlib.sha256(linear.structure.encode()).hexdigest()
                if linear
                else _model_hash(scenario, plant)
            )
        parameters = _parameters(plant, free, plant.named_files(scenario.files))
        plants[name] = [models[key], plant.model_class, parameters, sorted(plant.signals)]
    watched = scenario.watched().items()
    facts: list[Any] = [
        scope,
        sorted(free),
        plants,
        {name: _agent_facts(scenario, agent) for name, agent in spec.agents.items()},
        [(link.sender, link.receiver, link.weight) for link in scenario.links],
        sorted(spec.coupling.connections) if spec.coupling else [],
        [certificate.V, certificate.supply] if certificate else None,
        {str(name): scenario.variable(name) for name, key in watched if key != "performance.z"},
    ]
    wires = sorted(spec.coupling.wires if spec.coupling else (), key=lambda wire: wire.target)
    # A plain pair adds nothing, so that the proofs of earlier releases keep their fingerprints.
    facts += [table for wire in wires if isinstance(table := wire.written(), dict)]
    if certificate and certificate.proof and certificate.proof.rho:
        squares, proof = certificate.squares, certificate.proof
        facts += [proof.rho, proof.assumed, certificate.model_dump(mode="json", include={"region"})]
        facts += [proof.start_time] if proof.start_time else []
        # A region bounds the held values by where the outputs have been, or by the first estimate.
        facts += [spec.initial_estimates] if certificate.region else []
        facts += [squares.of, _content_hash(scenario.files.find(squares.file))] if squares else []
        facts += [each.model_dump() for each in spec.synthesis.bounds] if spec.synthesis else []
    elif certificate and (certificate.squares or certificate.region):
        facts.append("more than an earlier release's proof had")
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _parameters(
    plant: PlantSpec, free: Collection[str], files: Mapping[str, Path]
) -> dict[str, Any]:
    def as_floats(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(as_floats, value))
        if isinstance(value, str):  # a file counts by its content, wherever it lies
            return _content_hash(files[value]) if value in files else value
        return float(value)

    given = plant.parameters.items()
    return {name: as_floats(value) for name, value in given if array_name(name) not in free}


def _content_hash(path: Path) -> str:
    if not path.is_file():
        return "folder"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _agent_facts(scenario: Scenario, agent: AgentSpec) -> list[Any]:
    trigger = agent.trigger
    return [
        agent.model_dump(mode="json", include={"plant", "outputs", "inputs", "references"}),
        {
            name: law if isinstance(law, str) else _python_source(scenario, law)
            for name, law in agent.control.items()
        },
        sorted(agent.signals),
        trigger.model_dump(include=_CONSTANTS) if isinstance(trigger, DynamicTrigger) else None,
    ]


def _python_source(scenario: Scenario, law: PythonLaw) -> list[str]:
    """The function's name and the text of its file, wherever that file lies."""
    module, _, name = law.model_dump(mode="json")["python"].rpartition(":")
    try:
        if code_files(law.python):
            file: Path | str | None = scenario.files.find(module)
        elif isinstance(law.python, str):
            found = find_spec(module)
            file = found.origin if found else None
        else:
            file = inspect.getsourcefile(law.python)
    except (ImportError, TypeError, ValueError):
        file = None
    is_text = file and Path(file).suffix == ".py" and Path(file).is_file()
    return [name, read_text(Path(file)) if file and is_text else module]


def _model_hash(scenario: Scenario, plant: PlantSpec) -> str:
    if plant.model is None:
        return "hardware"
    is_source = _is_source(scenario.files.find_model(plant.model))
    digest = hashlib.sha256()
    for file in model_files(scenario, plant):
        # A Modelica source counts by its text, so that line ends and encodings do not matter.
        is_text = is_source and file.suffix.lower() != ".mat"
        digest.update(read_text(file).encode() if is_text else file.read_bytes())
    return digest.hexdigest()


def model_files(scenario: Scenario, plant: PlantSpec) -> list[Path]:
    if plant.model is None:
        return []
    path = scenario.files.find_model(plant.model)
    if _is_source(path):
        return source_files(path, scenario.files.find_libraries(plant.model, plant.libraries))
    return sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]


def _is_source(path: Path) -> bool:
    return path.suffix.lower() == ".mo"
