"""The times of a run. SSP has no step size, so tools keep theirs in annotations."""

from dataclasses import dataclass

from petc_master.ssp.carried import ANNOTATION
from petc_master.ssp.elements import Node
from petc_master.ssp.structure import Part
from petc_master.ticks import to_seconds

OSP, OPENMODELICA = "com.opensimulationplatform", "org.openmodelica"
_STEPS = {"FixedStepAlgorithm": "baseStepSize", "FixedStepMaster": "stepSize"}
_NOT_USED = {
    "StepSizeHint": "a component's own step is not used: all exchange on one grid",
    "EccoAlgorithm": "the ECCO algorithm is not used; 'tolerance' in [coupling] adapts the grid",
    "VariableStepMaster": "the variable step is not used; 'tolerance' in [coupling] gives one",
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
    owners = [
        description,
        *(part.node for part in root.walk() if part.node.file != description.file),
    ]
    steps: list[float] = []
    notes: dict[tuple[str, str], str] = {}
    for annotation in (n for each in owners for n in each.descendants() if n.tag == "Annotation"):
        kind, content = annotation.get("type"), annotation.descendants()
        if kind in (OSP, OPENMODELICA):
            stated = [each for each in content if each.get(_STEPS.get(each.tag, "-"))]
            steps += [each.number(_STEPS[each.tag]) for each in stated]
        unused = [_NOT_USED[each.tag] for each in content if each.tag in _NOT_USED]
        if unused or kind not in (OSP, OPENMODELICA, ANNOTATION):
            text = unused[0] if unused else "it is not read"
            notes.setdefault((kind, text), f"{annotation.place}: the annotation '{kind}': {text}")
    return steps, list(notes.values())
