"""What many tests share."""

from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

import petc_master
from petc_master.cli import main

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
ENGINES = ["python", "compiled"]
LAW = "-sum(own.y - other.y)"


def cosim(*arguments):
    """Run the command in this process. An exception that it lets out fails the test."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def run(source, overrides=None, **options):
    return petc_master.simulate(petc_master.load(source, overrides), **options)


def pair():
    """Two integrators on one edge."""
    return {
        "stop_time": 1.0,
        "network": {"edges": [["a", "b"]]},
        "defaults": {
            "model": "Integrator",
            "outputs": ["y"],
            "control": {"u": LAW},
            "clock": {"kind": "uniform", "min": 0.001, "max": 0.005},
            "trigger": {"kind": "consensus"},
        },
        "agents": {"a": {"parameters": {"x0": 1}}, "b": {"parameters": {"x0": -1}}},
    }


def random_consensus(seed, stop_time=2.0):
    """A connected graph of 2 to 9 integrators, each with a clock and a tuning of its own."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 10))
    edges = {(int(random.integers(i)), i) for i in range(1, count)}
    edges |= {(i, j) for i in range(count) for j in range(i + 1, count) if random.random() < 0.2}
    document = pair() | {"stop_time": stop_time, "seed": seed, "agents": {}}
    document["network"] = {
        "edges": [[f"n{i}", f"n{j}"] for i, j in sorted(edges)],
        "delay": {"kind": "uniform", "max": "auto"},
    }
    for i in range(count):
        gap = float(random.choice([0.001, 0.002, 0.003]))
        clocks = [
            {"kind": "uniform", "min": gap / 10, "max": gap},
            {"kind": "periodic", "period": gap, "offset": float(random.choice([0, gap / 2]))},
        ]
        document["agents"][f"n{i}"] = {
            "parameters": {"x0": float(random.uniform(-10, 10))},
            "clock": clocks[random.integers(2)],
            "trigger": {
                "conservative": bool(random.random() < 0.3),
                "decay": float(random.choice([0, 0.05, 2])),
                "lambda": float(random.uniform(0.15, 0.3)),
            },
        }
    return document


def modelica(folder, name, declarations, equations):
    path = folder / f"{name}.mo"
    path.write_text(f"model {name}\n{declarations}\nequation\n{equations}\nend {name};\n")
    return str(path)


def observer(model, outputs=("y",), period=0.01, **keys):
    """An agent that only samples."""
    clock = {"kind": "periodic", "period": period}
    agent = {"model": model, "outputs": list(outputs), "clock": clock}
    return agent | {"trigger": {"kind": "every_sample"}} | keys


def read_exactly(path):
    """Python's own parser, since that of pandas 2 may miss the last bit."""
    table = pd.read_csv(path, dtype=str)
    numbers = [name for name in table if name not in ("agent", "sender", "receiver")]
    return table.astype(dict.fromkeys(numbers, float)).astype(
        {"sent": int} if "eta" in table else {}
    )


def of(result, agent):
    return result.samples[result.samples.agent == agent].reset_index(drop=True)


def broken(result):
    return {each["assumption"]: each for each in result.summary["guarantee"]["broken"]}
