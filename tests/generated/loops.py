"""Algebraic loops with one known root: split over plants in both engines, and inside one model.

A stage gives y = size·(r + gain·(bend(w) − bend(w at the root))), with w = slope·(u/size − centre).
In a ring, all stages but the first rise, so the first one's sign and size make the root unique.
In a mesh, two stages each read both outputs, and the mismatch is a strictly monotone map.
"""

import math
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from petc_master import RunError
from tests.support import ENGINES, modelica, run

# Each rises with w. The last two have no value below w = -1.
BENDS = {
    "w": lambda w: w,
    "tanh(w)": math.tanh,
    "atan(w)": math.atan,
    "w^3": lambda w: w**3,
    "exp(w)": math.exp,
    "noEvent(max(-1, min(1, w)))": lambda w: max(-1, min(1, w)),
    "w + 0.9 * sin(w)": lambda w: w + 0.9 * math.sin(w),
    "log(1 + w)": math.log1p,
    "sqrt(1 + w)": lambda w: math.sqrt(1 + w),
}
STAGES, STOP, STEP = 3, 0.5, 0.1
KEYS = ("kind", "size", "level", "gain", "slope", "centre", "direct", "cross", "drift")
WIRE = dict(zip(KEYS, (0, 1, 0, 1, 1, 0, 0, 0, 0), strict=True))


@cache
def models():
    """The stage, and a ring and a mesh of stages. All seeds share their builds."""
    keeper = tempfile.TemporaryDirectory()
    choice = " else ".join(f"if kind < {k}.5 then {text}" for k, text in enumerate(BENDS))
    declarations = "".join(f"parameter Real {key} = {value};" for key, value in WIRE.items())
    declarations += "input Real u, v; output Real y; Real w;"
    equations = f"""w = slope * (u / size - centre - drift * time);
        y = size * (level + drift * time + gain * ({choice} else 0)
            + direct * (u / size - drift * time) + cross * (v / size - drift * time));"""
    folder = Path(keeper.name)
    paths = {"Stage": modelica(folder, "Stage", declarations, equations)}
    stage = f"model Part {declarations} equation {equations} end Part;"
    for name, count in (("Ring", STAGES), ("Mesh", 2)):
        parts = "".join(f"Part s{k};" for k in range(count))
        joined = "".join(f"{target} = {source};" for source, target in connections(name))
        joined += "".join(f"s{k}.v = 0;" for k in range(count) if name == "Ring")
        paths[name] = modelica(folder, name, stage + parts, joined)
    return paths, keeper


def connections(shape):
    if shape == "Ring":
        return [[f"s{k}.y", f"s{(k + 1) % STAGES}.u"] for k in range(STAGES)]
    return [[f"s{k}.y", end] for k in (0, 1) for end in (f"s{k}.u", f"s{1 - k}.v")]


def bent(stage, u):
    """What a stage adds to its level at the start, for u in units of its size."""
    bend = list(BENDS.values())[stage["kind"]]
    return stage["gain"] * bend(stage["slope"] * (u - stage["centre"])) + stage["direct"] * u


def draw_stage(random, root, **keys):
    kind, slope = int(random.integers(len(BENDS))), 10 ** random.uniform(-1, 1)
    at_root = random.uniform(-0.9, 0.9 if kind == 5 else 2)
    return WIRE | {"kind": kind, "slope": slope, "centre": root - at_root / slope} | keys


def draw(random):
    """The shape, the stages, and their outputs at the root, in units of their size."""
    shape = str(random.choice(["Ring", "Ring", "Mesh"]))
    roots = random.normal(size=STAGES if shape == "Ring" else 2) * 10 ** random.uniform(-1, 1.3)
    if shape == "Mesh":
        # y - stage = (a rising function of y) + (a skew matrix) * y
        skew = random.normal() * 10 ** random.uniform(-1, 1)
        stages = [
            draw_stage(random, root, gain=-(10 ** random.uniform(-1, 2)), cross=sign * skew)
            | {"direct": 1 - 10 ** random.uniform(-2, 0)}
            for root, sign in zip(roots, (1, -1), strict=True)
        ]
        for stage, root, other in zip(stages, roots, roots[::-1], strict=True):
            stage["level"] = root - bent(stage, root) - stage["cross"] * other
        return shape, stages, roots
    inputs = np.roll(roots, 1)
    stages = [draw_stage(random, u) if random.random() < 0.5 else dict(WIRE) for u in inputs]
    stages[0] = draw_stage(random, inputs[0], gain=-(10 ** random.uniform(-1, 4)))
    if (form := random.integers(4)) == 0:  # only the bend is left of the mismatch
        stages = [stages[0] | {"direct": 1, "gain": random.normal()}, dict(WIRE), dict(WIRE)]
    for stage, u, root in zip(stages, inputs, roots, strict=True):
        stage["level"] = root - bent(stage, u)
    return ("Ring", stages, roots) if form != 1 else draw_fold(random)


def draw_fold(random):
    """y = tanh(slope·y) + level. Its mismatch has a dip that does not reach 0."""
    slope = random.uniform(1.1, 20)
    turn = math.acosh(math.sqrt(slope)) / slope
    level = (math.tanh(slope * turn) - turn + 10 ** random.uniform(-3, 0)) * random.choice([-1, 1])
    root = brentq(lambda y: math.tanh(slope * y) + level - y, -9, 9, xtol=1e-15)
    first = WIRE | {"kind": 1, "slope": slope, "level": level}
    return "Ring", [first, dict(WIRE), dict(WIRE)], np.full(STAGES, root)


def outputs(plants, wires, names, engine):
    coupling = {"step": STEP, "connections": wires}
    grid = run({"stop_time": STOP, "plants": plants, "coupling": coupling}, engine=engine).grid
    return grid[names].to_numpy()


def search(seed, folder, engines=ENGINES):
    random = np.random.default_rng(seed)
    shape, stages, roots = draw(random)
    size = 10.0 ** random.choice([0, 0, 0, -12, -6, -3, 3, 9])
    drift = random.choice([0, 1, 30]) * random.normal()
    stages = [{k: float(v) for k, v in s.items()} | {"size": size, "drift": drift} for s in stages]
    expected = roots + drift * np.arange(0, STOP + STEP / 2, STEP)[:, None]
    paths, names = models()[0], [f"s{k}.y" for k in range(len(stages))]
    common = {"trial": False, "interface": str(random.choice(["co-simulation", "model-exchange"]))}
    plants = {
        f"s{k}": common | {"model": paths["Stage"], "parameters": stage, "record": ["y"]}
        for k, stage in enumerate(stages)
    }
    found = []
    for engine in engines:
        try:
            found.append(outputs(plants, connections(shape), names, engine) / size)
        except RunError as error:
            assert "no solution of the algebraic loop" in str(error), error
            found.append(None)
    if all(each is not None for each in found):
        for each in found:
            np.testing.assert_allclose(each, expected, rtol=1e-7, atol=1e-7, err_msg=f"{stages}")
        return f"{shape.lower()}, solved"
    assert all(each is None for each in found), f"only one engine solves {stages}"
    values = {f"s{k}.{key}": v for k, stage in enumerate(stages) for key, v in stage.items()}
    whole = {"w": {"model": paths[shape], "parameters": values, "record": names, "trial": False}}
    try:
        inside = outputs(whole, [], [f"w.{name}" for name in names], "python") / size
    except RunError:
        inside = None
    is_solved = inside is not None and np.allclose(inside, expected, rtol=1e-6, atol=1e-6)
    assert not is_solved, f"only one model solves {stages}"
    return f"{shape.lower()}, refused inside one model too"
