"""The times of a run. SSP has no step size, so tools keep theirs in annotations."""

from dataclasses import dataclass

from petc_master.ssp.carried import ANNOTATION
from petc_master.ssp.elements import Node
from petc_master.ssp.structure import Part
from petc_master.ticks import to_seconds

OSP, OPENMODELICA = "com.opensimulationplatform", "org.openmodelica"
FIXED_STEP_METHOD = "oms_ma"
# By an element's tag, or by the method of one of OMSimulator 3's solvers.
_STEPS = {
    "FixedStepAlgorithm": "baseStepSize",
    "FixedStepMaster": "stepSize",
    FIXED_STEP_METHOD: "fixedStepSize",
}
_VARIABLE_STEP = "the variable step is not used; 'tolerance' in [coupling] gives one"
_NOT_USED = {
    "StepSizeHint": "a component's own step is not used: all exchange on one grid",
    "EccoAlgorithm": "the ECCO algorithm is not used; 'tolerance' in [coupling] adapts the grid",
    "VariableStepMaster": _VARIABLE_STEP,
    "oms_mav": _VARIABLE_STEP,
    "oms_mav2": _VARIABLE_STEP,
    "euler": "a solver's own step is not used; 'inner_step' gives a plant one",
    "Scenario": "its timed actions are not imported; write them as 'signals'",
}
USUAL_STEP, _USUAL_LENGTH, _FEWEST_STEPS = 0.001, 1.0, 100


@dataclass(frozen=True)
class Experiment:
    start: float
    stop: float
    step: float
    notes: list[str]


def read_experiment(description: Node, root: Part) -> Experiment:
    experiment = description.optional("DefaultExperiment")
    steps, notes = _annotated(description, root)
    if not steps:
        ticks = [part.fmu.layout.model.default_step for part in root.walk() if part.fmu]
        steps = [to_seconds(each) for each in ticks if each] + [USUAL_STEP]
        notes.append(f"no step is stated, so coupling.step is {min(steps):g}; check that it fits")
    start = experiment.number("startTime", 0) if experiment else 0.0
    if experiment and experiment.get("stopTime"):
        stop = experiment.number("stopTime")
    else:
        stop = start + max(_USUAL_LENGTH, round(_FEWEST_STEPS * min(steps), 9))
        notes.append(f"no stop time is stated, so stop_time is {stop:g}")
    return Experiment(start, stop, min(steps), notes)


def _annotated(description: Node, root: Part) -> tuple[list[float], list[str]]:
    """The steps that are stated, and notes on what else the annotations hold."""
    parts = [part.node for part in root.walk()]
    owners = dict.fromkeys([description, *(n for n in parts if n.file != description.file)])
    found = dict.fromkeys(n for each in owners for n in each.descendants() if n.tag == "Annotation")
    contents = {annotation: annotation.descendants() for annotation in found}
    idle = _idle_solvers([each for content in contents.values() for each in content])
    steps: list[float] = []
    notes: dict[tuple[str, str], str] = {}
    for annotation, content in contents.items():
        kind = annotation.get("type")
        settings = [(_setting(each), each) for each in content if each not in idle]
        if kind in (OSP, OPENMODELICA):
            stated = ((_STEPS.get(name, "-"), each) for name, each in settings)
            steps += [each.number(key) for key, each in stated if each.get(key)]
        unused = [_NOT_USED[name] for name, _ in settings if name in _NOT_USED]
        if unused or kind not in (OSP, OPENMODELICA, ANNOTATION):
            text = unused[0] if unused else "it is not read"
            notes.setdefault((kind, text), f"{annotation.place}: the annotation '{kind}': {text}")
    return steps, list(notes.values())


def _setting(node: Node) -> str:
    if node.tag != "SimulationInformation":
        return node.tag
    return node.get("method") or (FIXED_STEP_METHOD if node.get("fixedStepSize") else node.tag)


def _idle_solvers(content: list[Node]) -> set[Node]:
    """OMSimulator 3 lists solvers on the system, and each component names the one that it uses."""
    named = [each for each in content if each.tag == "SimulationInformation" and each.get("name")]
    used = {each.get("name") for each in named if _setting(each) == each.tag}
    return {each for each in named if used and each.get("name") not in used}
