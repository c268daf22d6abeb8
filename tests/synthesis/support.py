import tomllib

import numpy as np
import tomli_w

from petc_master import load, simulate
from petc_master.studies.synthesis.design import synthesise

# One model for every linear test, so that it is built once.
LINEAR = """
model Linear
  parameter Real A[2, 2] = {{-1, 0}, {0, -1}};
  parameter Real B[2] = {0, 1};
  parameter Real E[2] = {0, 0};
  parameter Real G[2] = {0, 0};
  parameter Real C[2] = {1, 0};
  parameter Real D = 0;
  parameter Real load = 0;
  parameter Real x0[2] = {1, -1};
  input Real u(start = 0);
  input Real v(start = 0);
  input Real w(start = 0);
  output Real y;
  output Real through;
  Real x[2](start = x0, each fixed = true);
equation
  for i in 1:2 loop
    der(x[i]) = A[i, 1] * x[1] + A[i, 2] * x[2] + B[i] * (u + load) + E[i] * v + G[i] * w;
  end for;
  y = C[1] * x[1] + C[2] * x[2];
  through = y + D * u;
end Linear;
"""

# Each parameter switches on one way of not being linear.
FLAWED = """
model Flawed
  parameter Real x0 = 1;
  parameter Real saturation = 0;
  parameter Real dead_zone = 0;
  parameter Real cubic = 0;
  parameter Real bump = 0;
  parameter Real varying = 0;
  parameter Real late = 0;
  parameter Real friction = 0;
  input Real u(start = 0);
  output Real y;
  output Real energy;
  Real x(start = x0, fixed = true);
equation
  der(x) = -x + u + saturation * (min(max(u, -1e12), 1e12) - u)
    + dead_zone * (min(max(x, -1e-3), 1e-3)) - cubic * x ^ 3 + bump * exp(-(1e3 * (x - 7)) ^ 2)
    + varying * sin(time) * x + late * (if time > 100 then x else 0) - friction * sign(x);
  y = x;
  energy = x ^ 2;
end Flawed;
"""

CLOCK = {"kind": "uniform", "min": 0.002, "max": 0.01}


def write(folder, document, name="scenario.toml"):
    for model, text in (("Linear", LINEAR), ("Flawed", FLAWED)):
        (folder / f"{model}.mo").write_text(text)
    (folder / name).write_text(tomli_w.dumps(document), encoding="utf-8")
    return folder / name


def one_loop(model="Linear.mo", law="-own.y", **keys):
    """One agent whose sensor reaches its controller over the network."""
    agent = {"model": model, "outputs": ["y"], "control": {"u": law}, "clock": CLOCK}
    return {"stop_time": 2.0, "network": {"arcs": [["a", "a"]]}, "agents": {"a": agent | keys}}


def written(synthesis, folder):
    path = folder / "designed.toml"
    synthesis.scenario.save(path, force=True)
    return path


def gammas(synthesis):
    return synthesis.proof.solved.gammas


def rates(synthesis):
    """Of the states, by the states and the errors."""
    return synthesis.proof.problem.loop.rates.toarray()


def designed(folder, document):
    synthesis = synthesise(write(folder, document))
    return synthesis, written(synthesis, folder)


def read(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def run(path, **overrides):
    return simulate(load(path, overrides), engine="python")


def largest_rise(result):
    """Of U less what was supplied, as a share of the largest U."""
    storage = result.storage()
    balance = (storage["U"] - storage["supplied"]).to_numpy()
    return (balance - np.minimum.accumulate(balance)).max() / storage["U"].max()


def random_network(seed, disturbed=False):
    """Three coupled plants on a random directed graph, drawn until the ideal loop is stable."""
    random = np.random.default_rng(seed)
    names = ["a1", "a2", "a3"]
    while True:
        a = random.normal(size=(3, 2, 2)) - 0.7 * np.eye(2)
        b, c, e, g = random.normal(size=(4, 3, 2)) * np.array([1, 1, 1, 0.3])[:, None, None]
        own, other = random.normal(size=(2, 3))
        weights = random.uniform(0.3, 1, (3, 3)) * (random.random((3, 3)) < 0.6)
        loop = np.zeros((6, 6))
        for i, j in np.ndindex(3, 3):
            gain = own[i] if i == j else other[i] * weights[j, i]
            block = (i == j) * a[i] + np.outer(gain * b[i] + (j == (i + 1) % 3) * g[i], c[j])
            loop[2 * i : 2 * i + 2, 2 * j : 2 * j + 2] = block
        if np.linalg.eigvals(loop).real.max() < -0.2:
            break
    agents = {}
    for i, name in enumerate(names):
        matrices = {"A": a, "B": b, "C": c, "E": e, "G": g, "x0": random.normal(size=(3, 2))}
        agents[name] = {
            "parameters": {key: value[i].tolist() for key, value in matrices.items()},
            "control": {"u": f"{own[i]} * own.y + {other[i]} * sum(weight * other.y)"},
        }
    if disturbed:
        agents["a1"]["signals"] = {"v": "2 * sin(3 * t)"}
    return {
        "stop_time": 2.0,
        "seed": seed,
        "network": {
            "arcs": [[names[i], names[j], float(w)] for (i, j), w in np.ndenumerate(weights) if w],
            "delay": {"kind": "uniform", "min": 0, "max": "auto"},
        },
        "coupling": {
            "step": 0.002,
            "connections": [[f"{names[(i + 1) % 3]}.y", f"{names[i]}.w"] for i in range(3)],
        },
        "defaults": {"model": "Linear.mo", "outputs": ["y"], "clock": CLOCK},
        "agents": agents,
    }
