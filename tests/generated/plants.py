"""Plants that mix stiff and slow phases, fast switches, resets and scales, on random clocks.

Each runs through both interfaces and on both engines, and is held to the answers of its parts.
"""

import zipfile

import numpy as np

from petc_master.modelica.cache import GENERATION_TOOL, cached_fmu
from tests.generated.parts import PARTS, spread
from tests.support import ENGINES, modelica, run

# Of an output's swing; and of its size, since the solvers' tolerances are relative to that.
SHARE_OF_SWING, SHARE_OF_SIZE = 1e-5, 1e-7


def as_from_another_tool(model, folder):
    """Its FMU, under a name for which the importer does not look ahead."""
    with zipfile.ZipFile(cached_fmu(model)) as fmu:
        fmu.extractall(folder / "other")
    description = folder / "other" / "modelDescription.xml"
    description.write_text(description.read_text().replace(GENERATION_TOOL, "another tool"))
    return str(folder / "other")


def ways_to_run(parts, folder):
    texts = [[text.replace("$", f"p{i}_") for text in p.text()] for i, p in enumerate(parts)]
    declarations, equations = ("\n".join(column) for column in zip(*texts, strict=True))
    model = modelica(folder, "Drawn", f"input Real u(start = 0);\n{declarations}", equations)
    return {
        "co-simulation": {"model": model},
        "model exchange": {"model": model, "interface": "model-exchange"},
        "model exchange of another tool": {
            "model": as_from_another_tool(folder / "Drawn.mo", folder),
            "interface": "model-exchange",
            "trial": False,
        },
    }


def drawn_agent(random, span, values):
    gap = span / float(random.choice([1, 2, 10, 20, 100, 200, round(spread(random, 3, 400))]))
    clocks = [
        {"kind": "periodic", "period": round(gap, 9)},
        {"kind": "uniform", "min": gap / 10, "max": gap},
    ]
    on, off = (float(each) for each in np.sort(random.uniform(0, span, 2)))
    laws = ["0", f"1 if t >= {on} else 0", f"1 if t >= {on} and t < {off} else 0"]
    laws.append(f"1 if sin({spread(random, 10, 1000) / span} * t) > 0 else 0")
    return {
        "clock": clocks[random.integers(2)],
        "control": {"u": laws[random.integers(4)]},
        "trigger": {"kind": "every_sample"},
        "outputs": [f"p{i}_y" for i in range(len(values))],
        "parameters": {
            f"p{i}_{name}": float(value)
            for i, each in enumerate(values)
            for name, value in each.items()
        },
    }


def check(parts, values, results):
    samples = next(iter(results.values())).samples
    times, u = samples.time.to_numpy(), samples.u.to_numpy()[:-1]
    for i, part in enumerate(parts):
        right = part.answer(times, u, **values[i])
        allowed = SHARE_OF_SWING * np.ptp(right) + SHARE_OF_SIZE * np.abs(right).max()
        for way, result in results.items():
            error = np.abs(result.samples[f"p{i}_y"].to_numpy() - right)
            worst = error.argmax()
            assert error[worst] <= allowed, (
                f"{way}: {type(part).__name__} ({part.form}, scale {part.scale}) with {values[i]} "
                f"is off by {error[worst]:.3g} of {np.ptp(right):.3g} at {times[worst]} s"
            )


def try_parts(parts, random, folder, runs):
    ways = ways_to_run(parts, folder)
    for _ in range(runs):
        span = float(random.choice([0.1, 1, 2, 10, 1000]))
        values = [part.draw(random, span) for part in parts]
        agent = drawn_agent(random, span, values)
        document = {"stop_time": span, "seed": int(random.integers(1000))}
        results = {
            (way, engine): run(document | {"agents": {"a": agent | keys}}, engine=engine)
            for way, keys in ways.items()
            for engine in ENGINES
        }
        check(parts, values, results)


def search(seed, folder):
    random = np.random.default_rng(seed)
    parts = [PARTS[i](random) for i in random.integers(len(PARTS), size=random.integers(1, 4))]
    try_parts(parts, random, folder, runs=8)
    return f"{len(parts)} parts, with 8 sets of parameters"
