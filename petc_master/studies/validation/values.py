"""Checks of the run as a whole: the design, U and consensus."""

from collections.abc import Iterable

import numpy as np

from petc_master.arrays import Floats
from petc_master.etm.design import consensus_constants, shown
from petc_master.results.analysis.history import History
from petc_master.results.analysis.window import Window
from petc_master.results.guarantee.dissipation import dissipation
from petc_master.results.guarantee.storage_function import stride, why_no_storage
from petc_master.scenario.triggers import ConsensusTrigger
from petc_master.studies.validation.base import Check, Finding, failed, passed, skipped
from petc_master.ticks import to_seconds, to_ticks

_PAPERS_TUNING = {
    "a": 0.1,
    "delta": 0.05,
    "alpha": 0.05,
    "epsilon": 0.5,
    "lambda_": 0.2,
    "phi0": 5,
    "phi1": 2,
}
# As the paper prints them, by the number of neighbours; each is compared to its own digits.
_PRINTED = {
    2: {"gamma": "4.478", "c": "0.76", "tau_max": "0.12", "tau_mad": "0.016"},
    3: {"gamma": "5.482", "c": "0.665", "tau_max": "0.09", "tau_mad": "0.012"},
}
_WRITTEN = skipped("inputs were written during the run, and nothing is claimed for those")
_AGREEMENT = 0.01
# In time constants of the fastest agent. The cost of the comparison grows with it.
_LONGEST_HORIZON = 5000


def papers_constants(history: History) -> Finding:
    """Both as the result states them and as they follow from its scenario."""
    checked = set()
    for agent, design in history.designs.items():
        spec = design.spec
        if not isinstance(spec, ConsensusTrigger) or design.receivers not in _PRINTED:
            continue
        if any(getattr(spec, key) != value for key, value in _PAPERS_TUNING.items()):
            continue
        computed = dict(
            zip(("gamma", "c"), consensus_constants(spec, design.receivers), strict=True)
        )
        computed |= {
            "tau_max": to_seconds(design.tau_max),
            "tau_mad": to_seconds(design.tau_mad_bound),
        }
        stated = dict(history.manifest.agents[agent].design)
        if design.tau_mad != design.tau_mad_bound:
            stated["tau_mad"] = computed["tau_mad"]
        for name, printed in _PRINTED[design.receivers].items():
            for value in (computed[name], stated.get(name)):
                if value is None or f"{value:.{len(printed) - 2}f}" != printed:
                    return failed(f"{name} is {value}, and the paper prints {printed}", agent)
        checked.add(design.receivers)
    if not checked:
        return skipped("no agent has the paper's tuning and 2 or 3 neighbours")
    return passed("; ".join(", ".join(_PRINTED[count].values()) for count in sorted(checked)))


def storage_never_rises(history: History, windows: Iterable[Window]) -> Finding:
    if reason := why_no_storage(history):
        return skipped(reason)
    if history.has_writes:
        return _WRITTEN
    if history.scenario.spec.certificate and "grid" in history.survey.unsorted:
        return failed("the grid's rows are not in the order of time")
    found = dissipation(history, windows)
    if not (verdict := found.verdict)["held"]:
        return failed(f"{verdict['problem']} at t = {shown(to_ticks(verdict['time']))} s")
    if "until" in verdict:
        return skipped(f"{verdict['region']}; nothing is claimed from there on")
    thinned = f", at one instant in {stride(history)}" if stride(history) > 1 else ""
    ends = f"from {found.storage[0]:.4g} to {found.storage[-1]:.3g}"
    if not found.supplied.any():
        return passed(f"U goes {ends}{thinned}")
    return passed(
        f"by more than is supplied: U − ∫ supply was checked{thinned}. U itself goes {ends} and "
        f"peaks at {found.storage.max():.4g}, with {found.supplied[-1]:.3g} supplied"
    )


class Consensus(Check):
    def add(self, window: Window) -> None:
        self._last = window

    def without_fault(self) -> Finding:
        return _consensus(self._last)


def _consensus(last_window: Window) -> Finding:
    history, samples = last_window.history, last_window.samples
    agents = history.scenario.spec.agents.values()
    if not (history.seeks_consensus or history.manifest.is_consensus):
        return skipped("not a consensus scenario")
    if history.has_writes:
        return _WRITTEN
    ends = np.column_stack([last_window.first_rows, last_window.last_rows])
    outputs = [[samples[y][rows] for y in a.outputs] for a, rows in zip(agents, ends, strict=True)]
    if len({len(each) for each in outputs}) > 1:
        return skipped("the agents' outputs differ in number")
    first, last = np.array(outputs).transpose(2, 0, 1)
    start, end = (np.ptp(values, axis=0).max() for values in (first, last))
    detail = f"spread {start:.3g} → {end:.3g}"
    if end <= _AGREEMENT * start:
        return passed(detail)
    if any(design.spec.slack for design in history.designs.values()):
        return skipped(f"{detail}; with slack it need not reach 0")
    if not start or (end < start and not history.is_papers_case):
        return skipped(f"{detail}; nothing says how far it should fall")
    if end < start and end < _ideal_spread(history, first) / _AGREEMENT:
        return skipped(f"{detail}; the run is too short to tell")
    return failed(f"{detail}, which is above {_AGREEMENT:.0%} of the start")


def _ideal_spread(history: History, start: Floats) -> float:
    """What x' = −Lx leaves by the end, with no network; 0 for a graph that can never agree."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components, laplacian
    from scipy.sparse.linalg import expm_multiply

    ends, count = (history.receivers, history.senders), len(history.names)
    weights = coo_array((history.weights, ends), shape=(count, count))
    if connected_components(weights)[0] > 1:
        return 0.0
    rates = laplacian(weights, use_out_degree=True).tocsr()
    horizon = min(
        to_seconds(history.end - history.start), _LONGEST_HORIZON / rates.diagonal().max()
    )
    return float(np.ptp(expm_multiply(-horizon * rates, start), axis=0).max())
