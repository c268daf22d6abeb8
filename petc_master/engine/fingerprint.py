"""A hash of all that a synthesised proof rests on, to tell whether it still fits its scenario."""

import hashlib
import json
from pathlib import Path
from typing import Any

from petc_master.modelica.sources import source_files
from petc_master.scenario.model import Scenario
from petc_master.scenario.plant import PlantSpec
from petc_master.scenario.triggers import DynamicTrigger
from petc_master.text import read_text

# The tuning, clocks and delays are left out: their inequalities are checked anew for each run.
_CONSTANTS = {"gamma", "mu", "lipschitz", "varsigma", "h_lower"}


def fingerprint(scenario: Scenario, scope: str) -> str:
    spec = scenario.spec
    models: dict[object, str] = {}
    plants = {}
    for name, plant in spec.plants.items():
        if (key := (plant.model, plant.libraries)) not in models:
            models[key] = _model_hash(scenario, plant)
        plants[name] = [models[key], plant.model_class, plant.parameters, sorted(plant.signals)]
    agents = {
        name: [
            agent.model_dump(mode="json", include={"plant", "outputs", "inputs", "control"}),
            sorted(agent.signals),
            agent.trigger.model_dump(include=_CONSTANTS)
            if isinstance(agent.trigger, DynamicTrigger)
            else None,
        ]
        for name, agent in spec.agents.items()
    }
    facts: list[Any] = [
        scope,
        plants,
        agents,
        [(link.sender, link.receiver, link.weight) for link in scenario.links],
        sorted(spec.coupling.connections) if spec.coupling else [],
        [spec.certificate.V, spec.certificate.supply] if spec.certificate else None,
    ]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _model_hash(scenario: Scenario, plant: PlantSpec) -> str:
    if plant.model is None:
        return "hardware"
    path = scenario.files.find_model(plant.model)
    digest = hashlib.sha256()
    for file in model_files(scenario, plant):
        # A Modelica source counts by its text, so that line ends and encodings do not matter.
        digest.update(read_text(file).encode() if _is_source(path) else file.read_bytes())
    return digest.hexdigest()


def model_files(scenario: Scenario, plant: PlantSpec) -> list[Path]:
    if plant.model is None:
        return []
    path = scenario.files.find_model(plant.model)
    if _is_source(path):
        return source_files(path, [scenario.files.find(library) for library in plant.libraries])
    return sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]


def _is_source(path: Path) -> bool:
    return path.suffix.lower() == ".mo"
