"""Scenarios of pendulums in which each agent has a random law, trigger, clock and payload."""

import random

from petc_master.scenario.expressions import FUNCTIONS

NAMES = ["dynamic", "car-1", "Car 1", "θ/*2*/", "7??/", "int", "台車", "math"]
OUTPUTS = {"a": "angle", "v[1]": "speed"}
# Each keeps its function within its domain.
_SAFE = {"sqrt": "abs({})", "log": "1 + abs({})", "asin": "sin({})", "acos": "cos({})"}
_SAFE |= dict.fromkeys(("exp", "sinh", "cosh", "tan"), "tanh({})")
_FORMS = [
    *(f"({{}} {operator} {{}})" for operator in ("+", "-", "*", "<", "<=", ">", ">=", "==", "!=")),
    *("({} - {} + {})", "(-{})", "({} / (1 + abs({})))", "({} / -3)", "({} % 0.7)", "({} % -0.3)"),
    *("({})**2", "({})**3", "(1 + abs({}))**-0.5", "({} if {} else {})", "({} < {} <= {})"),
    *("({} and {})", "({} or {})", "(not {})"),
    *(f"{f}({', '.join([_SAFE.get(f, '{}')] * count)})" for f, count in FUNCTIONS.items()),
]
_PAYLOADS = [
    "float64",
    "float32",
    {"kind": "int8", "scale": 0.004},  # too small a range
    {"kind": "uint8", "scale": 0.05, "offset": -6},
    {"kind": "int16", "scale": 0.001, "offset": 0.25},
    {"kind": "uint16", "scale": 0.001, "offset": -30},
    {"kind": "int32", "scale": 1e-8},
    {"kind": "uint32", "scale": 1e-8, "offset": -30},
]
_FLOORS = [0, 0.01, "0.03 * (t > 100.4)"]
_TABLE = "time,r\n99,0\n100.1,1\n100.3,-1\n100.3,0.5\n100.55,0.25\n102,2\n"


def expression(draw, leaves, depth, *, sums=True):
    if depth == 0 or draw.random() < 0.1:
        return draw.choice([*leaves, f"{draw.uniform(0, 2):.2f}"])
    if sums and draw.random() < 0.25:
        inner = [*leaves, "weight", "other.a", "other.v[1]"]
        return f"sum(weight * other.a + {expression(draw, inner, depth - 1, sums=False)})"
    form = draw.choice(_FORMS)
    return form.format(*(expression(draw, leaves, depth - 1, sums=sums) for _ in range(3)))


def _trigger(draw, number, held):
    tuning = {
        "lambda": draw.uniform(0.15, 0.3),
        "epsilon": draw.uniform(0.3, 1),
        "decay": draw.choice([0, 0.05, 3]),
        "slack": draw.choice([0, 0.01]),
        "conservative": draw.random() < 0.3,
        "tau_miet": draw.choice([0.012, 0.02]),
    }
    first, second = (expression(draw, held, 2) for _ in range(2))
    terms = {"varsigma": f"min(abs({first}), 3)", "h_lower": f"atan({second})"}
    dynamic = {"kind": "dynamic", "gamma": draw.uniform(2, 6), "mu": 0.5} | tuning | terms
    return [
        # Alone on its self link, it has the discriminant 4² / (1 · 0.25) − 8² = 0.
        dynamic | {"gamma": 4, "mu": 1, "epsilon": 0.25, "lipschitz": 8},
        dynamic | {"lipschitz": draw.uniform(0, 1)},
        dynamic | {"lipschitz": draw.uniform(16, 20), "tau_miet": 0.006},
        {"kind": "consensus"} | tuning,
        draw.choice([{"kind": "every_sample"}, {"kind": "periodic", "period": 0.02}]),
        {"kind": "send_on_delta", "delta": draw.choice([0.03, "0.2 * exp(5 * (100 - t))"])},
        {"kind": "relative", "ratio": draw.uniform(0.02, 0.2), "floor": draw.choice(_FLOORS)},
        {"kind": "relative", "ratio": draw.uniform(0.02, 0.2), "to": "input"},
    ][number]


def _agent(draw, number, senders, table):
    held = ["own.a", "own.v[1]", *(f"var({sender + '.a'!r})" for sender in senders[:1])]
    fresh = [[], ["local.a", "local.left"], ["t - 100", "ref.r", "ref.s", "ref.w"]]
    leaves = held + draw.choice(fresh)
    terms = (f"atan({expression(draw, [f'({e})' for e in leaves], 3)})" for _ in range(4))
    clocks = [{"kind": "periodic", "period": 0.002}, {"kind": "uniform", "min": 1e-3, "max": 4e-3}]
    return {
        "model": "Pendulum",
        "parameters": {"angle0": draw.uniform(-1, 1)},
        "outputs": dict(draw.sample(sorted(OUTPUTS.items()), 2)),
        "signals": {"left": "0.1 * sin(5 * t)"},
        "references": {
            "r": {"file": str(table), "column": "r"},
            "s": {"file": str(table), "column": "r", "interpolation": "hold"},
            "w": "sin(9 * t)",
        },
        "control": {"torque": " + ".join(terms), "right": "0.1 * sum(weight * other.a)"},
        "noise": draw.choice([{}, {}, {"a": 0.001}]),
        "payload": {name: draw.choice(_PAYLOADS) for name in OUTPUTS},
        "clock": draw.choice(clocks) | {"drift": draw.choice([0, 0, 0, 0.0137])},
        "trigger": _trigger(draw, number, held),
    }


def random_scenario(seed, folder):
    draw, table = random.Random(seed), folder / "reference.csv"
    table.write_text(_TABLE)
    first, *others = names = draw.sample(NAMES, len(NAMES))
    arcs = [[a, b, draw.uniform(-1, 2)] for a in others for b in names if draw.random() < 0.3]
    network = {
        "arcs": [[first, first], *arcs],
        # From none at all, to enough for packets to overtake one another.
        "delay": {"kind": "uniform", "max": [0.05, 0, 0.01][seed % 3]},
        "loss": {"kind": "independent", "probability": 0.1},
    }
    if seed % 2:
        network["medium"] = {"kind": "can_fd", "bit_rate": 1e6, "extended": seed % 4 == 1}
    return {
        "start_time": 100,
        "stop_time": 100.8,
        "seed": seed,
        "guarantee": False,
        "initial_estimates": draw.choice(["exact", "zero"]),
        "network": network,
        "coupling": {"step": 0.01},
        "agents": {
            name: _agent(draw, number, [a for a, b, _ in arcs if a != b == name], table)
            for number, name in enumerate(names)
        },
    }
