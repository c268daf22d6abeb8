"""Solve the inequality, round the answer as a file will hold it, and check that."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from petc_master.arrays import Floats
from petc_master.closed_loop.loop import Loop, product
from petc_master.closed_loop.modes import Modes, stable_modes
from petc_master.closed_loop.wording import linear_text, number, rounded, spelt, squared
from petc_master.errors import InputError
from petc_master.plants.coupling.wiring import Port
from petc_master.scenario.expressions import Name
from petc_master.scenario.model import Scenario
from petc_master.scenario.synthesis import SynthesisSpec
from petc_master.studies.synthesis.feeds import Feed, feed, offset
from petc_master.studies.synthesis.inequality import Inequality, Solution

# The solver is asked for this much room, and for more if its answer fails the check.
_MARGINS = (1e-3, 3e-2)
# What the check demands: far above rounding and the error of a difference quotient.
_REQUIRED_MARGIN = 1e-6
# With no κ given, the ς together add at most about this share to γ²/μ.
_SHARE_OF_KAPPA = 0.2
_SLOW_FROM = 40
_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Certificate:
    constants: dict[str, dict[str, float | str]]  # each agent's keys of the trigger
    v: list[str]
    supply: list[str]
    l2_gain: float | None
    kappa: float
    left_out: list[Port]  # the states that the modes outside V move
    # As the texts above have them.
    inequality: Inequality
    solution: Solution


def find_certificate(scenario: Scenario, loop: Loop) -> Certificate:
    settings, modes = scenario.spec.synthesis or SynthesisSpec(), stable_modes(loop)
    if not loop.errors:
        raise InputError(
            "no control law depends on a transmitted value, so there is no trigger to design",
            "Give the agents 'control' laws that read own or other.",
        )
    output_rates = modes.reduced(np.vstack([a.output_rates for a in loop.agents.values()]))
    inequality = Inequality(
        rates=modes.reduced(product(modes.projection, loop.rates)),
        costs=np.vstack([math.sqrt(settings.rho) * modes.reduced(loop.z), output_rates]),
        errors=loop.errors,
        receivers={name: agent.receivers for name, agent in loop.agents.items()},
    )
    lower_bounds, inputs = _feeds(scenario, loop, modes)
    kappa = 0.0
    if inputs:
        fed = modes.reduced(np.vstack([each.matrix for each in inputs.values()]))
        kappa = _default_kappa(inequality, fed) if settings.kappa is None else settings.kappa
        inequality = replace(inequality, costs=np.vstack([inequality.costs, kappa**0.5 * fed]))

    # Rounded down, so that μ·N·|y'|² is at most the |y'|² that the costs have.
    mus = {name: rounded(1 / n, 6, math.floor) for name, n in inequality.receivers.items()}
    for found in _solutions(inequality, settings):
        gammas = {n: rounded(math.sqrt(found.ratios[n] * mus[n]), 4, math.ceil) for n in mus}
        gain = settings.l2_gain or rounded(
            (found.theta_squared / settings.rho) ** 0.5, 3, math.ceil
        )
        theta_squared = float(number(settings.rho * gain**2))
        ratios = {name: gammas[name] ** 2 * inequality.receivers[name] for name in gammas}
        for root in _roots(found.p):
            solution = Solution(root.T @ root, ratios, found.own_shares, theta_squared)
            if inequality.worst_eigenvalue(solution) > -_REQUIRED_MARGIN:
                continue
            constants: dict[str, dict[str, float | str]] = {}
            for name in gammas:
                constants[name] = {"gamma": gammas[name], "mu": mus[name]}
                if name in lower_bounds:
                    constants[name]["h_lower"] = lower_bounds[name].as_h_lower()
                elif name in inputs and kappa:
                    constants[name]["varsigma"] = inputs[name].as_varsigma(kappa)
            return Certificate(
                constants,
                _squares(scenario, loop, product(root, modes.projection)),
                _supply(loop, theta_squared, settings.rho),
                gain if loop.signals and can_start_at_rest(scenario, loop) else None,
                kappa,
                [loop.states[k] for k in np.flatnonzero(modes.unseen.any(axis=1))],
                inequality,
                solution,
            )
    raise InputError(
        "the loop is stable, but the solver found no solution that passes the eigenvalue check",
        "It may be too stiff or too large: leave the fastest dynamics out of the model."
        + (" Or ask for a larger l2_gain." if settings.l2_gain else ""),
    )


def can_start_at_rest(scenario: Scenario, loop: Loop) -> bool:
    """With estimates of 0 where the outputs rest elsewhere, U(0) is not 0 and no gain holds."""
    is_exact = scenario.spec.initial_estimates == "exact"
    return is_exact or not any(agent.held_at_rest.any() for agent in loop.agents.values())


def _feeds(scenario: Scenario, loop: Loop, modes: Modes) -> tuple[dict[str, Feed], dict[str, Feed]]:
    """The agents that have an H̲, and of the others those whose inputs can make a ς."""
    lower_bounds, inputs = {}, {}
    for name, agent in loop.agents.items():
        heard = scenario.heard_by(name)
        if found := feed(name, agent, agent.known_rates, heard):
            lower_bounds[name] = found
        elif (found := feed(name, agent, agent.gains, heard)) and modes.sees_all_of(found.matrix):
            inputs[name] = found
    return lower_bounds, inputs


def _default_kappa(inequality: Inequality, inputs: Floats) -> float:
    costs, fed = (inequality.peak(m, inequality.error_columns) for m in (inequality.costs, inputs))
    return rounded(_SHARE_OF_KAPPA * costs / fed, 2)


def _solutions(inequality: Inequality, settings: SynthesisSpec) -> Iterator[Solution]:
    theta_squared = settings.rho * settings.l2_gain**2 if settings.l2_gain else None
    least = inequality.peak(inequality.costs, inequality.signal_columns)
    if theta_squared is not None and theta_squared <= least:
        raise InputError(
            f"no gain below {math.sqrt(least / settings.rho):.4g} can be proved with "
            f"rho = {settings.rho:g}, even with no network",
            "Ask for a larger gain, or raise rho, which tightens the bound.",
            key="synthesis.l2_gain",
        )
    if inequality.order >= _SLOW_FROM:
        _logger.info("Solving for %d states, which can take a minute or more.", inequality.order)
    for margin in _MARGINS:
        if solution := inequality.solve(theta_squared, margin):
            yield solution


def _roots(p: Floats) -> Iterator[Floats]:
    """R with P = RᵀR, to ever more digits. A sum of squares cannot be negative, however rounded."""
    try:
        root = np.linalg.cholesky((p + p.T) / 2).T
    except np.linalg.LinAlgError:
        return
    for digits in (6, 10, 15):
        noise = np.abs(root) < 10.0**-digits * np.linalg.norm(root, axis=0)
        yield np.vectorize(rounded)(np.where(noise, 0.0, root), digits)


def _squares(scenario: Scenario, loop: Loop, rows: Floats) -> list[str]:
    used = np.count_nonzero(rows, axis=0)
    names = [
        _state_name(scenario, ports) if used[k] else "" for k, ports in enumerate(loop.aliases)
    ]
    forms = (
        [*zip(row.tolist(), names, strict=True), (offset(row, loop.at_rest), "")] for row in rows
    )
    return [squared(linear_text(terms)) for terms in forms]


def _state_name(scenario: Scenario, aliases: list[Port]) -> str:
    """An agent's own names hide those of its plant, so a state may have to go by another."""
    for port in aliases:
        agent = scenario.spec.agents.get(port.plant)
        for name in (port.variable, *(agent.outputs if agent else ())):
            if scenario.variable(Name(port.plant, name)) == port:
                return spelt(Name(port.plant, name))
    raise InputError(
        f"the certificate needs the state {aliases[0]}, and an alias of that name hides it",
        "Rename the alias.",
    )


def _supply(loop: Loop, theta_squared: float, rho: float) -> list[str]:
    """With no signals it is left out: the check that U never rises needs no integral."""
    if not loop.signals:
        return []
    supply = [f"{number(theta_squared)} * {spelt(name)}**2" for name in loop.signals]
    for text, at_rest in zip(loop.z_texts, loop.z_at_rest.tolist(), strict=True):
        distance = linear_text([(1, f"({text})"), (-at_rest, "")]) if at_rest else text
        supply.append(f"-{number(rho)} * {squared(distance)}")
    return supply
