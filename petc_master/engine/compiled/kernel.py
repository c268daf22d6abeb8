"""The event loop, and an agent's two phases as `engine.agent.Agent` has them."""

import math

from petc_master.engine.compiled.exchange import exchange, read_between
from petc_master.engine.compiled.fmus import advance, check_inputs, fail, plant_of, read, write
from petc_master.engine.compiled.frames import carry
from petc_master.engine.compiled.interpreter import value_for_agent
from petc_master.engine.compiled.jit import inlined
from petc_master.engine.compiled.machine import NONE, Fault, Kind, Machine, Record, Sheet
from petc_master.engine.compiled.packets import receive, transmit
from petc_master.etm.baselines import static_sample
from petc_master.etm.dynamic import dynamic_sample, inflow
from petc_master.etm.riccati import phi, phi_of_span
from petc_master.ticks import TICKS_PER_SECOND

for _shared in (dynamic_sample, inflow, phi, phi_of_span, static_sample):
    inlined(_shared)


def run(m: Machine, sheet: Sheet, until: int, reads_all: bool) -> bool:
    """Go on from `state.row`. True when done; False at a fault, or when Python must serve it."""
    state: Record = m.state[0]
    count = len(sheet.times)
    while not state.needs_service:
        row = state.row
        now = sheet.times[row] if row < count else until
        # An exchange comes before a sample at the same instant.
        if state.due <= now:
            if not exchange(m):
                return False
            continue
        if state.measured <= row and carry(m.network, now, row == count):
            continue
        if row == count:
            return not reads_all or _read_all(m, until)
        # Every agent of an instant measures before any of them acts.
        end = max(row, state.measured)
        while end < count and sheet.times[end] == now:
            if not _measure(m, sheet, sheet.agents[end], now):
                state.measured = end
                return False
            end += 1
        for each in range(row, end):
            if not _act(m, sheet, each, now):
                return False
        state.row = end
    return False


@inlined
def _measure(m: Machine, sheet: Sheet, index: int, now: int) -> bool:
    agent: Record = m.agents[index]
    reading: Record = m.fmus.readings[index]
    if not advance(m.fmus, plant_of(m.fmus, index), now):
        return False
    if not (read_between(m, index, now) if agent.seen_count else read(m.fmus, index, now)):
        return False
    y, count = agent.first_y, agent.output_count
    for k in range(count):
        m.memory[y + k] = m.memory[reading.first_value + k]
    for k in range(agent.noise_count):
        noise: Record = m.control.noises[agent.first_noise + k]
        m.memory[y + noise.output] += noise.deviation * sheet.noise[agent.noise_cursor]
        m.memory[reading.first_value + reading.count + k] = m.memory[y + noise.output]
        agent.noise_cursor += 1
    error = size = 0.0
    for k in range(count):
        error += (m.memory[y + k] - m.memory[y + count + k]) ** 2
        size += m.memory[y + k] ** 2
    error = math.sqrt(error)
    sigma, tau = now - agent.sampled_at, now - agent.sent_at
    if agent.rate != 1:
        sigma, tau = round(sigma * agent.rate), round(tau * agent.rate)
    agent.sampled_at = now
    rule: Record
    if now == m.state[0]["start"]:
        agent.sends = agent.has_news = True
    elif agent.kind == Kind.STATIC:
        static: Record = m.control.static_rules[agent.rule]
        if agent.threshold != NONE:
            limit = value_for_agent(m.expressions, agent.threshold, now / TICKS_PER_SECOND, agent)
            if not 0 <= limit < math.inf:
                return fail(m.state, Fault.THRESHOLD, index, 0, now)
            error -= limit
        agent.sends = static_sample(static, tau, error, math.sqrt(size), agent.input_size)
    else:
        rule = m.control.dynamic_rules[agent.rule]
        agent.eta, agent.sends = dynamic_sample(rule, agent.eta, agent.psi, sigma, tau, error)
    return not agent.sends or transmit(m.network, index, now)


@inlined
def _act(m: Machine, sheet: Sheet, row: int, now: int) -> bool:
    index = sheet.agents[row]
    agent: Record = m.agents[index]
    reading: Record = m.fmus.readings[index]
    if agent.next_arrival <= now:
        receive(m.network, agent, now)
    if (agent.has_news or agent.acts_every_sample) and not _control(m, index, now):
        return False
    sheet.sent[row], sheet.eta[row] = agent.sends, agent.eta
    for k in range(agent.column_count):
        sheet.values[m.control.columns[agent.first_column + k], row] = m.memory[
            reading.first_value + k
        ]
    return True


@inlined
def _control(m: Machine, index: int, now: int) -> bool:
    agent: Record = m.agents[index]
    agent.has_news = False
    time, size = now / TICKS_PER_SECOND, 0.0
    for k in range(agent.law_count):
        law: Record = m.control.laws[agent.first_law + k]
        value = value_for_agent(m.expressions, law.program, time, agent)
        if not math.isfinite(value):
            return fail(m.state, Fault.LAW, index, k, now)
        m.memory[agent.first_y - agent.law_count + k] = value
        write(m.fmus, plant_of(m.fmus, index), law.input, value)
        size += value * value
    if not check_inputs(m.fmus, plant_of(m.fmus, index)):
        return False
    agent.input_size = math.sqrt(size)
    if agent.kind == Kind.STATIC:
        return True
    varsigma, h_lower = 0.0, agent.input_size
    if agent.kind == Kind.DYNAMIC:
        varsigma = value_for_agent(m.expressions, agent.varsigma, time, agent)
        h_lower = value_for_agent(m.expressions, agent.h_lower, time, agent)
    rule: Record = m.control.dynamic_rules[agent.rule]
    agent.psi = inflow(rule, varsigma, h_lower)
    return (varsigma >= 0 and agent.psi < math.inf) or fail(m.state, Fault.INFLOW, index, 0, now)


@inlined
def _read_all(m: Machine, now: int) -> bool:
    for plant in range(len(m.fmus.plants)):
        if not advance(m.fmus, plant, now):
            return False
    for agent in range(len(m.agents)):  # noqa: SIM110 (numba has no generator expressions)
        if not read(m.fmus, agent, now):
            return False
    return True
