"""The time that the compiled engine would save on a run. The FMUs' own work is the same in both.

The figures are what each piece of work costs more in the Python engine, in seconds, on the machine
of docs/performance.md. On another they all scale much alike, and so does the time to start.
"""

from collections import defaultdict

from petc_master.engine.system import AgentSetup, System
from petc_master.etm.baselines import static_rule
from petc_master.plants.coupling.wiring import Connection
from petc_master.plants.stepping.direct import DirectPlant
from petc_master.scenario.triggers import BaselineTrigger

_SAMPLE = 3e-6
_LAW = 4e-6  # with the write that follows
_PACKET = 3e-6
_FRAME = 10e-6
_STEP = 1.5e-6
_CONVERSION = 7e-6  # of a read or a write that has a variable other than a double
_EXCHANGE = 18e-6
_SIGNAL = 3e-6
_LOOP = 50e-6  # for each unknown, besides the reads of the solver's search


def seconds_saved(system: System) -> float:
    saved = 0.0  # for each tick, like the rates
    visits: dict[str, float] = defaultdict(float)
    for agent in system.agents:
        rate = 1 / system.timing.clocks[agent.name].mean_gap
        visits[agent.spec.plant] += rate
        saved += rate * _sample(agent) + _transmissions(system, agent, rate)
    if system.has_grid:
        rule = system.grid_rule
        rate = (rule.first_step * rule.longest_step) ** -0.5
        saved += rate * _exchange(system)
        for name in system.plants:
            visits[name] += rate
    for name, plant in system.plants.items():
        if isinstance(plant, DirectPlant) and (max_step := plant.limits[1]):
            saved += max(1 / max_step - visits[name], 0) * _STEP
    if bus := system.timing.bus:
        saved += sum(_FRAME / sender.period for sender in bus.senders if sender.period)
    return saved * (system.stop - system.start)


def _sample(agent: AgentSetup) -> float:
    plant, reads = agent.plant, list(agent.reads.values())
    cost = _SAMPLE + _LAW * len(agent.laws) * agent.acts_every_sample
    is_converted = type(plant) is DirectPlant and plant.references(reads) is None
    return cost + _CONVERSION * is_converted


def _transmissions(system: System, agent: AgentSetup, rate: float) -> float:
    """Those that are certain: a trigger that looks at the error sends at few of its samples."""
    trigger = agent.spec.trigger
    if not isinstance(trigger, BaselineTrigger) or (rule := static_rule(trigger)).threshold >= 0:
        return 0.0
    cost = _PACKET * len(system.scenario.outgoing[agent.name]) + _LAW * len(agent.laws)
    return min(rate, 1 / max(rule.period, 1)) * (cost + _FRAME * bool(system.timing.bus))


def _exchange(system: System) -> float:
    wiring = system.wiring
    signals = sum(not isinstance(drive.origin, Connection) for drive in wiring.drives)
    loops = [len(stage.sources) for stage in wiring.stages if stage.is_loop]
    cost = _EXCHANGE + 2 * _STEP * len(system.plants) + _SIGNAL * signals
    return cost + sum(size * (_LOOP + 2 * _STEP * size) for size in loops)
