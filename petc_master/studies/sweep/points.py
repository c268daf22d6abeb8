"""Load each point of a grid, to find its files and the mistakes that would waste a sweep."""

import hashlib
import json
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from petc_master.engine.ports import Ports, grid_ports
from petc_master.engine.signals import Signals
from petc_master.errors import InputError
from petc_master.plants.base import ModelInfo
from petc_master.plants.loader import PlantLoader
from petc_master.plants.model_arrays import ModelArrays
from petc_master.results.storage.bundle import pack_files
from petc_master.scenario.expressions import Name
from petc_master.scenario.files import Files
from petc_master.scenario.loading import from_document
from petc_master.scenario.merging import Table
from petc_master.scenario.model import Scenario
from petc_master.scenario.overrides import with_overrides
from petc_master.scenario.plant import PlantSpec
from petc_master.scenario.sweep import Grid


@dataclass(frozen=True)
class Point:
    case: str
    values: dict[str, Any]
    refusal: InputError | None = None  # why it is not a scenario; the rest is then empty
    overrides: dict[str, Any] = field(default_factory=dict)
    digest: str = ""  # of the resolved scenario
    bundle: int = 0
    loads: int = 0
    has_medium: bool = False


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


class Preparer:
    def __init__(
        self, document: Table, files: Files, name: str, file: str, loader: PlantLoader
    ) -> None:
        self.bundles: list[bytes] = []
        self._document, self._files, self._name, self._file = document, files, name, file
        self._loader, self._arrays = loader, ModelArrays()
        self._bundle_numbers: dict[object, int] = {}

    def point(self, case: str, values: dict[str, Any]) -> Point:
        try:
            document = with_overrides(self._document, values)
            scenario = from_document(
                document, self._files, self._name, self._file, None, self._arrays
            )
            self._check_variables(scenario)
            with scenario.blame():
                bundle = self._bundle(scenario)
        except InputError as refusal:
            return Point(case, values, refusal.with_traceback(None))
        resolved, overrides = scenario.to_dict(), dict(values)
        network = document.get("network", {})
        if network.get("topology", {}).get("kind") == "file" or "dbc" in network.get("medium", {}):
            # These are read while loading, and are not among the packed files.
            overrides["network"] = resolved["network"]
        digest = hashlib.sha256(json.dumps(resolved, sort_keys=True).encode()).hexdigest()
        models = (scenario.files.find_model(p.model or "") for p in scenario.spec.plants.values())
        loads = sum(model.suffix.lower() != ".mo" for model in models)
        has_medium = scenario.spec.network.medium is not None
        return Point(case, values, None, overrides, digest, bundle, loads, has_medium)

    def _check_variables(self, scenario: Scenario) -> None:
        """Against the models' descriptions; none of an FMU's code is run."""
        described = {}
        for name, plant in scenario.spec.plants.items():
            with scenario.blame(name):
                if plant.model is None:
                    raise InputError(
                        "a sweep does not drive hardware", "Give this plant a model in its place."
                    )
                described[name] = self._describe(scenario, plant)
        ports = Ports(scenario, described)
        for name, agent in scenario.spec.agents.items():
            with scenario.blame(name):
                for key in ("outputs", "control", "record"):
                    for column in getattr(agent, key):
                        ports.readable(Name(name, column), key)
        grid_ports(ports, Signals(scenario))

    def _describe(self, scenario: Scenario, plant: PlantSpec) -> ModelInfo:
        # The loader's own files know nothing of the models that this point has generated.
        if plant.model and plant.model in scenario.files.generated:
            plant = plant.model_copy(update={"model": str(scenario.files.find_model(plant.model))})
        return self._loader.describe(plant)

    def _bundle(self, scenario: Scenario) -> int:
        models = frozenset((each.model, each.libraries) for each in scenario.spec.plants.values())
        key = models, frozenset(scenario.written_paths())
        if key not in self._bundle_numbers:
            bundle, too_large = pack_files(scenario)
            if too_large:
                raise InputError(f"{too_large[0]} is too large for a sweep", "The limit is 4 GiB.")
            self._bundle_numbers[key] = len(self.bundles)
            self.bundles.append(bundle)
        return self._bundle_numbers[key]


def check_grid(grid: Grid, points: list[Point]) -> None:
    """Only a combination may be impossible: every value must fit somewhere, and every key count."""
    loaded = [point for point in points if not point.refusal]
    fitting = {(key, as_text(value)) for point in loaded for key, value in point.values.items()}
    for point in points:
        misfits = [key for key in grid if (key, as_text(point.values[key])) not in fitting]
        if point.refusal and (misfits or not loaded):
            place = [f"case '{point.case}'"] if point.case else []
            place += [f"{key} = {as_text(point.values[key])}" for key in misfits]
            if place:
                point.refusal.remedy += f"\nIn the sweep at {', '.join(place)}."
            raise point.refusal
    for key in grid:
        digests = defaultdict(list)
        for point in loaded:
            digests[as_text(point.values | {key: None})].append(point.digest)
        compared = [each for each in digests.values() if len(each) > 1]
        if compared and all(len(set(each)) == 1 for each in compared):
            raise InputError(
                "all its values give the same scenario",
                "A later key replaces it, or each agent has its own value: "
                "then sweep agents.*.KEY in place of defaults.KEY.",
                key=key,
            )
