import numpy as np
import pytest

from tests.generated import plants
from tests.generated.parts import Cam, Exchange, Follower, Neuron, Spring, Vessel

MIXES = {
    "switches": [(Cam, "variable"), (Cam, "noEvent"), (Cam, "smooth"), (Neuron, None)],
    "stiff phases": [(Vessel, "fading"), (Vessel, "relief"), (Exchange, None)],
    "both": [(Follower, "angle"), (Spring, None), (Vessel, "input"), (Cam, "if")],
}


@pytest.mark.parametrize(("seed", "mix"), list(enumerate(MIXES)))
def test_generated_plants_meet_their_answers(tmp_path, seed, mix):
    random = np.random.default_rng(seed)
    parts = [kind(random, form, most_turns=100) for kind, form in MIXES[mix]]
    plants.try_parts(parts, random, tmp_path, runs=2)
