"""The linearised loop with its network. Each matrix acts on w = (x, e, v).

x is the states' distance from the operating point, e has the error of each held value that a law
reads, and v has the signals.
"""

from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Floats
from petc_master.closed_loop.laws import Performance
from petc_master.closed_loop.limits import check_size
from petc_master.closed_loop.operating_point import IdealLoop, Slopes, no_slope
from petc_master.closed_loop.parts import Parts
from petc_master.closed_loop.wording import linear_text, spelt
from petc_master.errors import InputError
from petc_master.plants.coupling.wiring import Port
from petc_master.scenario.expressions import Name

# Below this share of the terms that it is made of, a sum counts as cancelled.
CANCELLED = 1e-9


@dataclass(frozen=True)
class Error:
    sender: str
    is_own: bool  # of the sender's last sent value, which no link carries


@dataclass(frozen=True)
class AgentLoop:
    receivers: int
    held_names: list[Name]  # SENDER.output
    held_at_rest: Floats
    held: Floats
    output_rates: Floats
    # These two act on the held values: the inputs, and those rates that follow from them alone.
    gains: Floats
    known_rates: Floats


@dataclass(frozen=True)
class Loop:
    states: list[Port]
    at_rest: Floats
    errors: list[Error]
    signals: list[Name]
    rates: Floats
    agents: dict[str, AgentLoop]
    z_texts: list[str]
    z: Floats
    z_at_rest: Floats
    z_is_linear: bool
    # For each state, the variables that are known to equal it.
    aliases: list[list[Port]]


def linearised_loop(parts: Parts) -> Loop:
    scenario, ideal = parts.scenario, IdealLoop(parts)
    point = ideal.operating_point()
    slopes, at_rest, n = ideal.slopes(point), ideal.evaluate(point)[1], len(ideal.states)
    _check_no_feedthrough(ideal, slopes)
    gains = {name: laws.jacobian(at_rest[ideal.held[name]]) for name, laws in parts.laws.items()}
    errors, places = _errors(parts, gains)
    signals = list(scenario.signals())
    width = n + len(errors) + len(signals)
    check_size(width, "states, held values and disturbances")

    states, added = np.eye(n, width), np.zeros((len(ideal.inputs), width))
    spread = {name: np.zeros((len(held), width)) for name, held in ideal.held.items()}
    for column, (agent, index) in enumerate(places, start=n):
        spread[agent][index, column] = 1
        added[ideal.controlled[agent], column] = gains[agent][:, index]
    for column, signal in enumerate(signals, start=n + len(errors)):
        added[ideal.inputs.index(parts.port(signal)), column] = 1
    algebra = np.eye(len(added)) - slopes.drive @ slopes.d
    try:
        inputs = np.linalg.solve(algebra, slopes.drive @ slopes.c @ states + added).astype(float)
    except np.linalg.LinAlgError:
        raise InputError(
            "an algebraic loop has no single solution",
            "Put a state into the loop.",
            key="coupling.connections",
        ) from None
    rates = product(slopes.a, states, slopes.b, inputs)
    reads = product(slopes.c, states, slopes.d, inputs)

    agents = {}
    for name, laws in parts.laws.items():
        held, controlled = ideal.held[name], ideal.controlled[name]
        outputs = slopes.c[held[: len(laws.setup.spec.outputs)]]
        others = np.delete(slopes.b, controlled, axis=1)
        is_known = ~product(outputs, np.hstack([slopes.a, others])).any(axis=1)
        known_rates = outputs[is_known] @ slopes.b[:, controlled] @ gains[name]
        agents[name] = AgentLoop(
            receivers=scenario.receiver_count(name),
            held_names=laws.reads,
            held_at_rest=at_rest[held],
            held=reads[held] + spread[name],
            output_rates=product(outputs, rates),
            gains=gains[name],
            known_rates=known_rates[known_rates.any(axis=1)],
        )

    given = scenario.spec.performance
    z_texts = list(given.z) if given else _default_z(parts, gains)
    performance = Performance(z_texts)
    rows = [ideal.reads.index(parts.port(name)) for name in performance.reads]
    if not performance.is_smooth(at_rest[rows]):
        raise no_slope("performance.z")
    z = product(performance.jacobian(at_rest[rows]), reads[rows])
    aliases = [
        [state]
        + [
            port
            for port, row, value in zip(ideal.reads, reads, at_rest, strict=True)
            if np.array_equal(row, states[k]) and value == point[k]
        ]
        for k, state in enumerate(ideal.states)
    ]
    z_at_rest = performance(at_rest[rows])
    z_at_rest[np.abs(z_at_rest) < 1e-12 * np.abs(z[:, :n]).sum(axis=1) * np.abs(point).max()] = 0
    return Loop(
        ideal.states,
        point[:n],
        errors,
        signals,
        rates,
        agents,
        z_texts,
        z,
        z_at_rest,
        performance.is_linear,
        aliases,
    )


def product(*factors: Floats) -> Floats:
    """a·b + c·d + ..., with an exact 0 wherever the terms cancel but for rounding."""
    left, right = np.hstack(factors[::2]), np.vstack(factors[1::2])
    result: Floats = left @ right
    return result * (np.abs(result) > 1e-13 * (np.abs(left) @ np.abs(right)))


def _errors(parts: Parts, gains: dict[str, Floats]) -> tuple[list[Error], list[tuple[str, int]]]:
    """Each with its place: the agent that holds the value, and its index among that agent's."""
    self_links = {link.sender for link in parts.scenario.links if link.sender == link.receiver}
    errors, places = [], []
    for agent, laws in parts.laws.items():
        for index in np.flatnonzero(gains[agent].any(axis=0)).tolist():
            sender = laws.reads[index].scope
            errors.append(Error(sender, is_own=sender == agent and agent not in self_links))
            places.append((agent, index))
    return errors, places


def _check_no_feedthrough(ideal: IdealLoop, slopes: Slopes) -> None:
    for name, laws in ideal.parts.laws.items():
        setup = laws.setup
        for (output, variable), row in zip(
            setup.spec.outputs.items(), ideal.held[name], strict=False
        ):
            declared = setup.plant.info.variables[variable].feedthrough or frozenset()
            through = {ideal.inputs[column].variable for column in np.flatnonzero(slopes.d[row])}
            through |= {*ideal.parts.plants[setup.spec.plant].dynamics.inputs} & declared
            if through:
                with ideal.parts.scenario.blame(name):
                    raise InputError(
                        f"'{output}' has direct feedthrough from the input '{min(through)}', and "
                        "the proof needs outputs that depend on the state alone",
                        "Transmit a state, or filter that output in the model.",
                        key="outputs",
                    )


def _default_z(parts: Parts, gains: dict[str, Floats]) -> list[str]:
    """L·y where the laws vanish on agreement, and else the outputs."""
    differences = []
    outputs = []
    seeks_agreement = True
    for agent, laws in parts.laws.items():
        links = parts.scenario.heard_by(agent)
        for output in dict.fromkeys(name.name for name in laws.reads):
            on_output = gains[agent][:, [name.name == output for name in laws.reads]]
            left = np.abs(on_output.sum(axis=1))
            seeks_agreement &= bool((left <= CANCELLED * np.abs(on_output).sum(axis=1)).all())
            if (own := Name(agent, output)) not in laws.reads:
                continue
            outputs.append(spelt(own))
            heard = [(link.weight, Name(link.sender, output)) for link in links]
            terms = [(-weight, spelt(name)) for weight, name in heard if name in laws.reads]
            if on_output.any() and terms:
                differences.append(linear_text([(-sum(w for w, _ in terms), spelt(own)), *terms]))
    return differences if seeks_agreement and differences else outputs
