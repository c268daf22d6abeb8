"""Run a design with its sampling gaps and delays at their bounds, and evaluate U from the paper.

Nothing here uses the package's own expressions, φ or storage function.
"""

import re
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

from petc_master import load, simulate
from petc_master.engine.timing import plan_timing

FUNCTIONS = {
    name: getattr(np, name) for name in ("sin", "cos", "exp", "log", "abs", "cosh", "atan")
}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum}


def run_at_the_bounds(path, seed, transmissions=8, overrides=()):
    """Every agent samples at each multiple of the period that comes back, and some in between."""
    designs = plan_timing(scenario := load(path)).designs
    random = np.random.default_rng(seed)
    share = random.uniform(0.3, 0.9)
    period = int(share * min(each.tau_mad for each in designs.values())) // 4000 * 4000
    keys = {"coupling.step": period / 4e9, **dict(overrides)}
    for name in designs:
        gap = period // int(random.integers(1, 3))
        keys[f"agents.{name}.clock"] = {"kind": "periodic", "period": gap / 1e9}
    stop = transmissions * min(each.tau_max for each in designs.values()) // period * period
    keys |= {"stop_time": (scenario.start + stop) / 1e9, "defaults.clock": None}
    timing = plan_timing(load(path, keys))
    keys["network.links"] = [
        {
            "sender": link.sender,
            "receiver": link.receiver,
            "delay": {"kind": "constant", "value": room / 1e9},
        }
        for link in scenario.links
        for room in [timing.designs[link.sender].tau_mad - timing.tau_masp[link.receiver]]
    ]
    return simulate(load(path, keys), engine="python"), period


def storage(result, period):
    """U just after each instant at which all agents sample."""
    scenario = result.scenario
    samples, packets, grid = (
        in_ticks(each) for each in (result.samples, result.packets, result.grid)
    )
    grid = grid[((grid.time - scenario.start) % period == 0) & (grid.time < scenario.stop)]
    total = plant_part(scenario, grid)
    for name, design in plan_timing(scenario).designs.items():
        own, outputs = samples[samples.agent == name], list(scenario.spec.agents[name].outputs)
        sent, now = own[own.sent == 1], own[own.time.isin(grid.time)]
        last = sent.time.searchsorted(now.time, "right") - 1
        y, values, spec = now[outputs].to_numpy(), sent[outputs].to_numpy(), design.spec
        error = ((values[last] - y) ** 2).sum(axis=1)
        is_under_way, worst = np.zeros(len(now), dtype=bool), 0
        for _, link in packets[packets.sender == name].groupby("receiver"):
            used = np.sort(link.processed.dropna().to_numpy())
            held = used.searchsorted(now.time, "right") - 1
            is_zero = (held < 0) & (scenario.spec.initial_estimates == "zero")
            held_error = ((values[held.clip(0)] * ~is_zero[:, None] - y) ** 2).sum(axis=1)
            is_under_way |= held < last
            worst = worst + np.where(held < last, np.maximum(error, held_error), error)
        w_squared = np.maximum(design.receivers * error, spec.lambda_**2 * worst)
        theta = np.minimum(now.time.to_numpy() - sent.time.to_numpy()[last], design.tau_miet) / 1e9
        weights = [weight(spec, stage, theta) for stage in (0, 1)]
        total = total + now.eta.to_numpy() + np.where(is_under_way, *weights[::-1]) * w_squared
    return total


def weight(spec, stage, times):
    """γ̃(l)·φₗ, from its differential equation."""
    gain = spec.gamma / spec.lambda_**stage

    def slope(_, phi):
        return -gain * (phi.clip(0) ** 2 / (spec.mu * spec.epsilon) + 1)

    start = [(spec.phi0, spec.phi1)[stage]]
    curve = solve_ivp(
        slope, (0, times.max() + 1e-9), start, "DOP853", dense_output=True, rtol=1e-10, atol=1e-12
    )
    return gain * curve.sol(times)[0]


def plant_part(scenario, grid):
    names = dict(FUNCTIONS)
    for column in grid.columns.drop("time"):
        owner, _, variable = re.sub(r"\[(\d+)\]", r"_\1", column).partition(".")
        setattr(names.setdefault(owner, SimpleNamespace()), variable, grid[column].to_numpy())

    def values(texts):
        return np.array([eval(re.sub(r"\[(\d+)\]", r"_\1", text), names) for text in texts])

    certificate = scenario.spec.certificate
    total = values(certificate.V).sum(axis=0)
    if squares := certificate.squares:
        total = total + (
            (np.load(scenario.files.find(squares.file)) @ values(squares.of)) ** 2
        ).sum(axis=0)
    return total


def in_ticks(table):
    names = ["sent", "arrived", "processed"] if "sender" in table else ["time"]
    return table.assign(**{name: (table[name] * 1e9).round() for name in names})


def assert_u_never_rises(path, seed):
    result, period = run_at_the_bounds(path, seed)
    assert result.summary["guarantee"]["level"] == "proved"
    u = storage(result, period)
    assert np.diff(u).max() <= 1e-12 * u[0]
    assert u[-1] < 0.99 * u[0]
    # It is the function that the run itself has checked.
    own = result.storage().drop_duplicates("time", keep="last")
    own = own[(own.time * 1e9).round() % period == 0]["U"].to_numpy()
    np.testing.assert_allclose(u, own[: len(u)], rtol=1e-6)
    return result
