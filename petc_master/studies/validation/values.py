"""Checks of the values: the design, the trigger, the control laws, U and consensus."""

import numpy as np

from petc_master.arrays import Floats
from petc_master.etm.design import consensus_constants
from petc_master.etm.dynamic import dynamic_rule, dynamic_sample
from petc_master.results.analysis.history import History
from petc_master.results.guarantee.dissipation import dissipation, why_no_storage
from petc_master.scenario.expressions import names_in, parse
from petc_master.scenario.triggers import ConsensusTrigger
from petc_master.studies.validation.base import Finding, failed, passed, skipped
from petc_master.studies.validation.timing import NO_DESIGN
from petc_master.ticks import to_seconds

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
_ROUNDING = 1e-9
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


def eta_is_not_negative(history: History) -> Finding:
    if not history.designs:
        return NO_DESIGN
    for agent in history.designs:
        eta = history.column(agent, "eta")
        if (rows := np.flatnonzero(~(eta >= 0))).size:
            return failed(f"η is {eta[rows[0]]:.3g}", agent, history.times[agent][rows[0]])
    return passed("at every sample")


def trigger_law(history: History) -> Finding:
    """Each sample's η and decision follow from the sample before."""
    if not history.designs:
        return NO_DESIGN
    for agent, design in history.designs.items():
        times, rule = history.times[agent], dynamic_rule(design)
        sent_at = history.last_transmission(agent, times, "left")
        last_sent, measured = history.sent_values(agent, sent_at), history.measured(agent)
        errors = np.hypot.reduce([np.abs(last_sent[name] - y) for name, y in measured.items()])
        rate = 1 + getattr(history.scenario.spec.agents[agent].clock, "drift", 0.0)
        sigmas, taus = np.rint(np.diff(times) * rate), np.rint((times - sent_at)[1:] * rate)
        eta, sent = history.column(agent, "eta").tolist(), history.column(agent, "sent").tolist()
        if any(eta[:1]):
            return failed("η does not start at 0", agent)
        steps = zip(
            eta,
            history.psi(agent).tolist(),
            sigmas.tolist(),
            taus.tolist(),
            errors[1:].tolist(),
            strict=False,
        )
        for row, step in enumerate(steps, start=1):
            expected, sends = dynamic_sample(rule, *step)
            if sends != sent[row]:
                return failed(f"it should {'' if sends else 'not '}transmit", agent, times[row])
            if not abs(eta[row] - expected) <= _ROUNDING * (abs(expected) + abs(eta[row - 1])):
                return failed(f"η is {eta[row]:.9g}, not {expected:.9g}", agent, times[row])
    return passed("at every sample")


def control_laws(history: History) -> Finding:
    """The inputs follow from the held values, so no packet acts early or late."""
    count = 0
    for agent, spec in history.scenario.spec.agents.items():
        for name, law in spec.control.items():
            if not isinstance(law, str) or any(names_in(parse(law), s) for s in ("local", "ref")):
                continue
            expected = history.held_expression(agent, parse(law), history.times[agent])
            actual = history.column(agent, name)
            allowed = _ROUNDING * np.abs(expected) + 1e-12 * np.abs(expected).max(initial=0)
            if (rows := np.flatnonzero(~(np.abs(actual - expected) <= allowed))).size:
                problem = f"{name} is {actual[rows[0]]:.9g}, not {expected[rows[0]]:.9g}"
                return failed(problem, agent, history.times[agent][rows[0]])
            count += 1
    return passed(f"{count} laws") if count else skipped("no law is an expression of held values")


def storage_never_rises(history: History) -> Finding:
    if reason := why_no_storage(history):
        return skipped(reason)
    found = dissipation(history)
    verdict = found.verdict()
    if not verdict["held"]:
        return failed(f"{verdict['problem']} at t = {verdict['time']:.9g} s")
    supplied = f", with {found.supplied[-1]:.3g} supplied" if found.supplied.any() else ""
    thinned = f", at one instant in {found.stride}" if found.stride > 1 else ""
    ends = f"from {found.storage[0]:.4g} to {found.storage[-1]:.3g}"
    return passed(f"U goes {ends}{supplied}{thinned}")


def consensus(history: History) -> Finding:
    agents = history.scenario.spec.agents
    if not (history.seeks_consensus or history.manifest.is_consensus):
        return skipped("not a consensus scenario")
    outputs = [[history.column(name, y)[[0, -1]] for y in agents[name].outputs] for name in agents]
    if len({len(each) for each in outputs}) > 1:
        return skipped("the agents' outputs differ in number")
    first, last = np.array(outputs).transpose(2, 0, 1)
    start, end = (np.ptp(values, axis=0).max() for values in (first, last))
    detail = f"spread {start:.3g} → {end:.3g}"
    if end <= _AGREEMENT * start:
        return passed(detail)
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

    index, links = {name: k for k, name in enumerate(history.names)}, history.scenario.links
    ends = [index[link.receiver] for link in links], [index[link.sender] for link in links]
    weights = coo_array(([link.weight for link in links], ends), shape=(len(index), len(index)))
    if connected_components(weights)[0] > 1:
        return 0.0
    rates = laplacian(weights, use_out_degree=True).tocsr()
    horizon = min(
        to_seconds(history.end - history.start), _LONGEST_HORIZON / rates.diagonal().max()
    )
    return float(np.ptp(expm_multiply(-horizon * rates, start), axis=0).max())
