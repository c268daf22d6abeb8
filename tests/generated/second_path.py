"""Generated plants through `validate --resimulate`, which must confirm every right result."""

import numpy as np

import petc_master
from tests.generated import plants
from tests.generated.parts import PARTS
from tests.support import run


def search(seed, folder):
    random = np.random.default_rng(seed)
    part = PARTS[random.integers(len(PARTS))](random, most_turns=100)
    ways = plants.ways_to_run([part], folder)
    for way, keys in ways.items():
        span = float(random.choice([0.1, 1, 10]))
        values = [part.draw(random, span)]
        agent = plants.drawn_agent(random, span, values) | keys
        result = run({"stop_time": span, "seed": seed, "agents": {"a": agent}})
        plants.check([part], values, {way: result})
        validation = petc_master.validate(result, resimulate=True)
        outcome = validation.table.result.get("p0_y on the second path")
        assert validation and outcome == "pass", (part.form, values, validation.rows[-2:])
    return "3 runs confirmed"
