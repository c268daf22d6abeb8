"""Plants from matrices, against python-control's and scipy's own responses."""

import control
import numpy as np
import pytest
from scipy import signal

from petc_master import InputError, load
from petc_master.results.guarantee.fingerprint import fingerprint
from tests.support import observer, run

A, B = [[-1, 2], [-3, -0.5]], [[1, 0.5], [2, -1]]
C, D = [[1, -1], [0.5, 2]], [[0, 0], [0.25, -2]]
s = control.tf("s")


def driven(model, law="[1, -2]", **keys):
    return {
        "stop_time": 1,
        "agents": {"a": observer(model, period=0.1, control={"u": law}, **keys)},
    }


def matrices(system):
    table = load(driven(system, "0")).to_dict()["plants"]["a"]["model"]
    return [np.array(table[key]) for key in "ABCD"]


def test_a_continuous_plant_with_feedthrough():
    samples = run(driven(control.ss(A, B, C, D), parameters={"x0": [1, 2]})).samples
    inputs = np.tile([1, -2], (11, 1))
    _, expected, _ = signal.lsim((A, B, C, D), inputs, samples.time, [1, 2])
    np.testing.assert_allclose(samples[["y[1]", "y[2]"]][1:], expected[1:], atol=1e-6)


@pytest.mark.parametrize("start", [0, 3e6 + 0.03])
def test_a_discrete_plant_takes_the_input_that_is_set_at_its_instant(start):
    a = np.array(A) / 4
    document = driven(signal.dlti(a, B, C, D, dt=0.1), "[sin(9 * t), t]", record=["x"])
    document |= {"start_time": start, "stop_time": start + 1}
    samples = run(document, {"agents.a.model.x0": [1, 2]}).samples
    _, y, x = signal.dlsim((a, B, C, D, 0.1), samples[["u[1]", "u[2]"]].to_numpy(), x0=[1, 2])
    np.testing.assert_allclose(samples[["x[1]", "x[2]"]], x, atol=1e-12)
    np.testing.assert_allclose(samples["y[1]"], y[:, 0], atol=1e-12)
    # What follows the input directly changes just after the sample that set it.
    np.testing.assert_allclose(samples["y[2]"][1:], y[:-1, 1], atol=1e-12)


def test_a_static_gain_of_one_element_goes_by_plain_names():
    samples = run(driven(control.tf(3, 1), "1 + t")).samples
    np.testing.assert_allclose(samples["y"][1:], 3 * samples["u"][:-1])


@pytest.mark.parametrize(
    ("system", "order", "response"),
    [
        ((s + 2) / (s**2 + 3 * s + 5), 2, lambda p: (p + 2) / (p**2 + 3 * p + 5)),
        ((1e-20 * s + 1e-18) / (s + 1), 1, lambda p: (1e-20 * p + 1e-18) / (p + 1)),
        (signal.lti([-1], [-2, -3], 4), 2, lambda p: 4 * (p + 1) / (p + 2) / (p + 3)),
        (
            signal.TransferFunction([[0, 1], [2, 1]], [1, 4]),
            1,
            lambda p: [[1], [2 * p + 1]] / (p + 4),
        ),
        (
            control.combine_tf([[1 / (s - 1), 2 / (s - 1)], [0, (s + 1) / (s + 1e3)]]),
            2,
            lambda p: [[1 / (p - 1), 2 / (p - 1)], [0, (p + 1) / (p + 1e3)]],
        ),
        (control.combine_tf([[1 / s], [1 / s**2]]), 2, lambda p: [[1 / p], [1 / p**2]]),
    ],
)
def test_a_transfer_function_is_realised_with_no_spare_state(system, order, response):
    a, b, c, d = matrices(system)
    assert len(a) == order
    for p in np.array([0.3j, 2 + 50j]):
        found = c @ np.linalg.solve(p * np.eye(order) - a, b) + d
        np.testing.assert_allclose(
            found, np.atleast_2d(response(p)), rtol=1e-10, atol=1e-13 * abs(found).max()
        )


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"A": [[1, 2]]}, "model.A: is a 1×2 matrix"),
        ({"A": A, "B": [[1], [2], [3]]}, r"model.B: .*\n.*a row for each state \(2\)"),
        ({"A": A, "B": B, "D": [[1]]}, "model.D"),
        ({"B": B}, "model.A: is missing"),
        ({"A": A, "E": B}, "model.E: unknown key"),
        ({"A": [[float("nan")]]}, "not a finite number"),
        ({"A": A, "B": B, "x0": [1, 2, 3]}, "model.x0: has 3 entries"),
        (s**2 / (s + 1), "more zeros than poles"),
        (control.ss(A, B, C, D, True), "no sampling time"),
        (control.frd([1, 2], [1, 2]), "has no matrices"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(model, words):
    with pytest.raises(InputError, match=words):
        load(driven(model, "0"))


def test_agents_that_differ_in_numbers_share_a_model_and_draw_their_own_starts():
    changes = {"agents.r2.model.B": [[0, 0], [0, 0], [2, 0], [0, 3]]}
    scenario = load("formation", changes | {"agents.r4.model.x0": "[i, n, 0, 0]"})
    assert len({plant.model for plant in scenario.spec.plants.values()}) == 1
    starts = [plant["model"]["x0"] for plant in scenario.to_dict()["plants"].values()]
    assert starts[3] == [4, 4, 0, 0]
    assert len({value for start in starts[:3] for value in start[:2]}) == 6


def test_a_proof_rests_on_the_matrices_and_not_on_the_start():
    proof = {"fingerprint": "", "scope": "global", "start_values": ["x0"]}

    def digest(changes):
        certificate = {"certificate": {"V": "a.x @ a.x", "proof": proof}}
        return fingerprint(load(driven({"A": A, "B": B}), certificate | changes), "global")

    assert digest({}) == digest({"agents.a.model.x0": [5, 6]})
    assert digest({}) != digest({"agents.a.model.A": [[-1, 2], [-3, -0.6]]})
    # Were the generated text to change, every stored proof for such a plant would be void.
    assert digest({})[:16] == "05f92b1ec4d3cc66"


@pytest.mark.parametrize(
    ("entries", "order"),
    [
        ([[28 / (s**3 * (s + 3))], [4 / (s * (s + 3))]], 4),
        ([[(1.8 * s**2 - 44.5) / (s**2 * (s**2 - 31.2))], [4.5 / (s**2 - 31.2)]], 4),
        ([[1 / (s * (s + 0.1) * (s - 0.3)), 1e-9 / (s - 0.3)]], 3),
        (
            [
                [1 / (s - 0.7), 2 / (s - 0.7) / (s + 1e5)],
                [3 / (s - 0.7), 6 / (s - 0.7) / (s + 1e5)],
            ],
            2,
        ),
    ],
    ids=["ball and beam", "cart and pole", "two inputs", "rank one"],
)
def test_shared_poles_share_their_states_and_none_is_lost(entries, order):
    a, b, c, d = matrices(system := control.combine_tf(entries))
    assert len(a) == order
    for p in (0.01j, 1 + 2j, 300j):
        found = c @ np.linalg.solve(p * np.eye(order) - a, b) + d
        np.testing.assert_allclose(found, system(p, squeeze=False), rtol=1e-7)


@pytest.mark.parametrize(("order", "hertz"), [(8, 2), (10, 5), (21, 0.5)])
def test_zeros_and_poles_are_not_multiplied_out_where_that_moves_them(order, hertz):
    factors = signal.butter(order, hertz, fs=1000, output="zpk")
    _, found, _ = signal.dlsim((*matrices(signal.dlti(*factors, dt=0.001)), 0.001), np.ones(6000))
    expected = signal.sosfilt(signal.zpk2sos(*factors), np.ones(6000))
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-9)
    with pytest.raises(InputError, match=r"cannot be realised(.|\n)*zeros, poles and gain"):
        matrices(control.zpk(*factors, 0.001))


def test_a_sampled_plant_with_integrators_is_only_warned_of(caplog):
    assert len(matrices(control.sample_system(28 / (s**3 * (s + 3)), 0.01))[0]) == 4
    assert "Rounding changes a transfer function's response" in caplog.text


@pytest.mark.parametrize("system", [4 * (s + 1) / (s + 2) / (s + 3), signal.lti([-1], [-2, -3], 4)])
def test_the_states_are_those_of_the_controllable_form(system):
    assert [each.tolist() for each in matrices(system)[:3]] == [
        [[-5, -6], [1, 0]],
        [[1], [0]],
        [[4, 4]],
    ]


NAMES = {"inputs": ["push", "pull"], "outputs": ["pos[0]", "pos[1]"], "states": ["near", "far"]}


def test_signals_go_by_their_names_and_by_their_numbers(tmp_path):
    system, start = control.ss(A, B, C, D, **NAMES), {"parameters": {"x0": [1, 2]}}
    laws = {"control": {"push": "-own.pos[0]"}, "signals": {"pull": 2}, "record": ["far"]}
    named = load(
        {
            "stop_time": 0.3,
            "agents": {"a": observer(system, ["pos"], 0.1, **start, **laws)},
            "plants": {"b": {"model": system, "signals": {"pull": 1}, "record": ["near", "pos"]}},
            "coupling": {"step": 0.1, "connections": [["a.far", "b.push"]]},
            "performance": {"z": ["b.far", "a.near"]},
        }
    )
    laws = {"control": {"u[1]": "-own.y[1]"}, "signals": {"u[2]": 2}, "record": ["x[2]"]}
    numbered = {
        "stop_time": 0.3,
        "agents": {"a": observer(system, ["y"], 0.1, **start, **laws)},
        "plants": {"b": {"model": system, "signals": {"u[2]": 1}, "record": ["x[1]", "y"]}},
        "coupling": {"step": 0.1, "connections": [["a.x[2]", "b.u[1]"]]},
    }
    expected = run(numbered, engine="python")
    named.save(tmp_path / "named.toml")
    for source in (named.to_dict(), tmp_path / "named.toml"):
        result = run(source, engine="python")
        np.testing.assert_array_equal(
            result.samples[["pos[0]", "pos[1]", "push", "pull", "far"]],
            expected.samples[["y[1]", "y[2]", "u[1]", "u[2]", "x[2]"]],
        )
        np.testing.assert_array_equal(
            result.grid[["b.near", "b.pos[0]"]], expected.grid[["b.x[1]", "b.y[1]"]]
        )


def test_a_signal_cannot_take_the_name_of_a_vector(caplog):
    system = control.ss(A, B, np.eye(2), 0, outputs=["x", "v"], states=["x", "v"])
    agent = load(driven(system, record=["x", "v"])).to_dict()["agents"]["a"]
    assert agent["record"] == {"x[1]": "x[1]", "x[2]": "x[2]", "v": "y[2]"}
    assert "among its outputs, write y[1]" in caplog.text and "'v'" not in caplog.text


def test_the_tiny_states_of_a_fast_filter_are_solved_accurately():
    """It settles within a hundredth of each sample, and its last state is 1e-32 of the input."""
    system = signal.lti(*signal.butter(8, 1e4, analog=True, output="zpk"))
    samples = run(driven(system, "1 + t"), engine="python").samples
    np.testing.assert_allclose(samples["y"][1:], samples["u"][:-1], rtol=1e-7)
