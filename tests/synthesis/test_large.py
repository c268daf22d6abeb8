import shutil

import numpy as np
import pytest

from petc_master import InputError, read_result
from petc_master.studies.synthesis import problem
from petc_master.studies.synthesis.design import synthesise
from tests.support import cosim
from tests.synthesis.at_the_bounds import assert_u_never_rises
from tests.synthesis.support import CLOCK, designed, one_loop, random_network, run, write

FAST = CLOCK | {"min": 0.001, "max": 0.002}


def network(seed, count):
    """Integrators or damped masses, with weights, on a random graph with some one-way links."""
    random = np.random.default_rng(seed)
    pairs = {(int(random.integers(i)), i) for i in range(1, count)}
    arcs = pairs | {(j, i) for i, j in pairs}
    arcs |= {(int(i), int(j)) for i, j in random.integers(count, size=(count // 3, 2)) if i != j}
    arcs = [[f"a{i + 1}", f"a{j + 1}", random.uniform(0.5, 1)] for i, j in sorted(arcs)]
    keys = {"parameters": {"x0": {"min": -5, "max": 5}}}
    law, model = "-sum(weight * (own.y - other.y))", "Integrator"
    if seed % 2:
        starts = {"x0[1]": {"min": -5, "max": 5}, "A": [[0, 1], [0, -3]]}
        keys, model = {"parameters": starts}, "Linear.mo"
    document = one_loop(model, law, count=count, clock=FAST, **keys)
    return document | {"seed": seed, "network": {"arcs": arcs}}


@pytest.mark.parametrize("seed", range(3))
def test_u_never_rises_on_a_large_random_graph(tmp_path, seed):
    synthesis, path = designed(tmp_path, network(seed, 45))
    assert synthesis.scope == "global" and synthesis.proof.solved.inequality.width > 160
    assert_u_never_rises(path, seed)


def test_a_long_chain_of_reactors_is_proved_globally(tmp_path):
    names = [f"a{i}" for i in range(1, 21)]
    ends = list(zip(names, names[1:] + names[:1], strict=True))
    wires = [w for a, b in ends for w in ([f"{a}.y", f"{b}.left"], [f"{b}.y", f"{a}.right"])]
    starts = {"x0": {"formula": "2 * sin(i)"}}
    document = one_loop("Reactor", "-3 * own.y", count=20, parameters=starts) | {
        "network": {"arcs": [[name, name] for name in names]},
        "coupling": {"step": 0.001, "connections": wires},
        "synthesis": {"kappa": 0},
    }
    synthesis, path = designed(tmp_path, document)
    assert synthesis.scope == "global" and synthesis.timing.designs["a7"].tau_max > 0.19e9
    assert_u_never_rises(path, 0)


@pytest.mark.parametrize("name", ["consensus", "platoon", "random"])
def test_the_method_for_large_loops_comes_near_the_dense_one(tmp_path, monkeypatch, name):
    source = write(tmp_path, random_network(2)) if name == "random" else name
    dense = synthesise(source).proof.solved
    monkeypatch.setattr(problem, "WIDEST_DENSE", 0)
    large = synthesise(source).proof.solved
    assert 0.99 < (large.ratio / dense.ratio) ** 0.5 < 1.03
    assert large.gain <= 1.03 * dense.gain


def test_a_large_v_lies_beside_the_scenario_and_goes_with_its_results(tmp_path):
    source, folder = write(tmp_path, network(0, 12) | {"stop_time": 0.1}), tmp_path / "design"
    assert cosim("design", source, "--synthesize", "-o", folder / "d.toml").exit_code == 0
    assert sorted(path.name for path in folder.iterdir()) == ["d.V.npy", "d.toml"]
    moved = shutil.move(folder, tmp_path / "moved")
    expected = run(moved / "d.toml").save(tmp_path / "result", plot=False)
    expected = read_result(expected).storage()

    np.save(moved / "d.V.npy", 2 * np.load(moved / "d.V.npy"))
    assert "has changed" in run(moved / "d.toml").summary["guarantee"]["basis"]
    (moved / "d.V.npy").write_text("1, 2")
    with pytest.raises(InputError, match=r"d\.V\.npy is not a NumPy matrix"):
        run(moved / "d.toml")
    shutil.rmtree(moved)
    assert read_result(tmp_path / "result").storage().equals(expected)
    assert "U goes from" in cosim("validate", tmp_path / "result").stdout
