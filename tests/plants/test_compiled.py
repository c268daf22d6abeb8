"""FMUs from other tools give the same results and the same messages in both engines."""

import math

import pandas as pd
import pytest

from petc_master import InputError, RunError
from petc_master.plants.coupling.grid import Grid
from tests import third_party
from tests.plants import hooked
from tests.plants.support import VARIABLE_STEPS
from tests.support import ENGINES, observer, run

CLOCK = {"kind": "uniform", "min": 0.001, "max": 0.01}
EXCHANGE = {"interface": "model-exchange"}
EVENTS = f'{VARIABLE_STEPS} hasEventMode="true"'


def outcomes(agents, overrides=None):
    results = []
    for engine in ENGINES:
        try:
            results.append(run({"stop_time": 0.5, "agents": agents}, overrides, engine=engine))
        except RunError as error:
            results.append(error.result)
    python, compiled = results
    pd.testing.assert_frame_equal(python.samples, compiled.samples, rtol=1e-12)
    pd.testing.assert_frame_equal(python.grid, compiled.grid, rtol=1e-10)
    for key in ("status", "reason", "notes", "counters", "guarantee"):
        assert python.summary.get(key) == compiled.summary.get(key)
    assert compiled.summary["engine"] == "compiled"
    return compiled


@pytest.mark.parametrize("version", [2, 3])
def test_a_coupled_pair_that_refuses_a_get_after_a_set(quirky, version):
    agent = observer(str(quirky("sound", version)), ["y", "z"], clock=CLOCK, trial=False)
    agents = {"a": agent | {"control": {"u": "-own.y"}}, "b": agent | {"record": ["u"]}}
    result = outcomes(agents, {"coupling": {"step": 0.003, "connections": [["a.z", "b.u"]]}})
    assert result.status == "complete"
    assert result.samples.query("agent == 'b'").u.abs().max() > 0.5


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("quirk", "words"),
    [("freezes", "stopped computing"), ("error", "failed"), ("ends", "ended the simulation")],
)
def test_trouble(quirky, quirk, version, words):
    agent = observer(str(quirky(quirk, version)), clock=CLOCK, trial=False)
    assert words in str(outcomes({"a": agent}).summary)


@pytest.mark.parametrize("version", [2, 3])
def test_a_reference_fmu_on_its_inner_grid(version):
    model = str(third_party.fmu("VanDerPol", version))
    agent = observer(model, ["x0", "x1"], clock=CLOCK, interface="co-simulation")
    assert outcomes({"a": agent}).samples.x1.min() < -0.5


@pytest.mark.parametrize(
    ("quirk", "words"),
    [
        ("time_event", "complete"),
        ("state_event", "complete"),
        ("step_event", "complete"),
        ("error", "the tank is empty"),
        ("ends", "ended the simulation"),
        ("explodes", "the solver cannot go on"),
    ],
)
def test_model_exchange(quirky, quirk, words):
    model = str(quirky(quirk, model_exchange=True))
    agent = observer(model, ["y", "z"], clock=CLOCK, parameters={"a": 3, "x0": 3}, **EXCHANGE)
    agents = {"a": agent | {"control": {"u": "-own.y"}}, "b": agent}
    result = outcomes(agents, {"coupling": {"step": 0.003, "connections": [["a.z", "b.u"]]}})
    assert words in str(result.summary)


def test_openmodelicas_model_exchange_from_a_late_start():
    model = str(third_party.fmu("Mass_Damper"))
    agent = observer(model, clock=CLOCK, control={"f": "1 + (t > 1000.3)"}, **EXCHANGE)
    early = outcomes({"a": agent | {"control": {"f": "1 + (t > 0.3)"}}})
    late = outcomes({"a": agent}, {"start_time": 1000.0, "stop_time": 1000.5})
    assert late.samples.y.tolist() == pytest.approx(early.samples.y.tolist(), abs=1e-8)


def test_fmi_1_with_a_boolean_a_negated_alias_and_a_constant_signal(quirky):
    agent = observer(str(quirky(version=1)), ["y"], clock=CLOCK, trial=False, signals={"u": "2"})
    switched = agent | {"control": {"on": "t > 0.2"}, "record": ["minus_y"]}
    result = outcomes({"a": agent, "b": switched})
    assert [each["y"] for each in result.summary["final"].values()] == pytest.approx(
        [2 - math.exp(-0.5)] * 2
    )
    b = result.samples.query("agent == 'b'")
    assert b.minus_y.tolist() == (-b.y).tolist() and set(b.on) == {0, 1}


def test_event_mode_with_an_early_return(quirky):
    agent = observer(str(quirky("needs_events", 3, flags=EVENTS)), clock=CLOCK, trial=False)
    final = outcomes({"a": agent}).summary["final"]["a"]["y"]
    assert final == pytest.approx((math.exp(-0.25) + 1) * math.exp(-0.25))


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
@pytest.mark.parametrize("version", [2, 3])
def test_integers_and_booleans_pass_until_one_does_not_fit(version, interface):
    model = str(third_party.fmu("Feedthrough", version))
    agent = observer(model, ["Int32_output", "Boolean_output"], interface=interface, trial=False)
    laws = {"Int32_input": "floor(20 * t) - 3 + (t > 0.4) / 2", "Boolean_input": "t > 0.2"}
    connections = [[f"a.{name}_output", f"b.{name}_input"] for name in ("Int32", "Boolean")]
    agents = {"a": agent | {"control": laws}, "b": agent}
    result = outcomes(agents, {"coupling": {"step": 0.005, "connections": connections}})
    assert "'Int32_input' cannot be 5.5" in result.summary["reason"]
    b = result.samples.query("agent == 'b' and time > 0.05")
    assert {-2, 0, 2} <= set(b.Int32_output) and set(b.Boolean_output) == {0, 1}


def test_elements_of_arrays():
    model = str(third_party.fmu("StateSpace", 3))
    agent = observer(model, inputs={"u": "u[2]"}, control={"u": "-2"}, **EXCHANGE)
    agent["outputs"] = {"first": "y[1]", "second": "y[2]"}
    final = outcomes({"a": agent}).summary["final"]["a"]
    assert list(final.values()) == pytest.approx([math.exp(0.5), -2 * math.exp(0.5)])


@pytest.mark.parametrize(
    ("law", "root", "falls_back"),
    [
        ("3 * m->v[U] + m->v[Y]", lambda y: -y / 2, False),
        ("m->v[U] - pow(m->v[U], 3) + m->v[Y]", lambda y: y ** (1 / 3), False),
        # From the old solution, only a damped step comes nearer to the new one.
        ("m->v[U] - atan(m->v[U] - 3 * (m->time > 0.2))", lambda y: 3, False),
        # And here there is no slope to follow.
        ("m->v[U] - tanh(m->v[U] - 30 * (m->time > 0.2))", lambda y: 30, True),
    ],
)
def test_an_algebraic_loop(tmp_path, monkeypatch, law, root, falls_back):
    asked, solve = [], Grid.solve_loop
    monkeypatch.setattr(Grid, "solve_loop", lambda *each: asked.append(0) or solve(*each))
    exchange = {"exchange": True}
    bent = hooked.build(tmp_path / "a", get=f"m->v[Z] = {law}", xml=exchange)
    plain = hooked.build(tmp_path / "b", get="m->v[Z] = m->v[U]", xml=exchange)
    agents = {"a": hooked.agent(bent, parameters={"u": 1}), "b": hooked.agent(plain)}
    coupling = {"step": 0.01, "connections": [["a.z", "b.u"], ["b.z", "a.u"]]}
    last = outcomes(agents, {"coupling": coupling}).summary["final"]["a"]
    assert last["z"] == pytest.approx(root(last["y"]), rel=1e-9)
    assert bool(asked) == falls_back


def test_a_loop_that_python_solves_has_the_present_values_from_upstream(tmp_path):
    exchange = {"exchange": True, "a": 'causality="input"'}
    law = "m->v[Z] = m->v[U] - tanh(20 * (m->v[U] - m->v[A]))"
    agents = {
        "a": hooked.agent(hooked.build(tmp_path / "a", get=law, xml=exchange)),
        "step": observer("Integrator", ["y"], control={"u": "300 * (0.2 < t < 0.215)"}),
    }
    coupling = {"step": 0.01, "connections": [["a.z", "a.u"], ["step.y", "a.a"]]}
    assert outcomes(agents, {"coupling": coupling}).summary["final"]["a"]["z"] == pytest.approx(3)


def test_an_integer_whose_source_is_read_later_keeps_its_value_meanwhile(tmp_path):
    gear = """<ScalarVariable name="gear" valueReference="0" causality="{}" variability="discrete">
    <Integer {}/></ScalarVariable>"""
    agents = {}
    for name, role in {"p": ("output", ""), "q": ("input", 'start="1" min="1"')}.items():
        xml = {"exchange": True, "more": gear.format(*role)}
        model = hooked.build(tmp_path / name, xml=xml, make="m->whole = 2")
        agents[name] = hooked.agent(model, record=["gear"])
    description = tmp_path / "q" / "modelDescription.xml"
    direct = description.read_text().replace(
        'index="5"/></Out', 'index="5" dependencies="3"/></Out'
    )
    description.write_text(direct)
    connections = [["p.y", "q.u"], ["q.z", "p.u"], ["p.gear", "q.gear"]]
    result = outcomes(agents, {"coupling": {"step": 0.1, "connections": connections}})
    assert result.status == "complete" and set(result.samples.gear) == {2}


def test_a_loop_that_loses_its_solution(tmp_path):
    get = "m->v[Z] = m->v[U] * m->v[U] + m->time"
    agents = {"a": hooked.agent(hooked.build(tmp_path, get=get, xml={"exchange": True}))}
    result = outcomes(agents, {"coupling": {"step": 0.1, "connections": [["a.z", "a.u"]]}})
    assert "no solution of the algebraic loop through a.z at t = 0.3 s" in result.summary["reason"]


def test_a_step_that_pauses_goes_on_where_it_was(tmp_path):
    """Each plant pauses in its first step of many rounds: the second after the first has sent."""
    model = hooked.build(tmp_path, xml={"exchange": True})
    agents = {f"a{a}": hooked.agent(model, parameters={"a": a}, trial=False) for a in (1, 2)}
    for agent in agents.values():
        agent["clock"] = {"kind": "periodic", "period": 0.5}
    result = outcomes(agents, {"network.edges": [["a1", "a2"]]})
    assert hooked.ends(result) == pytest.approx([math.exp(-0.5), math.exp(-1)])
    assert len(result.packets) == 4


def test_it_says_what_it_cannot_take(quirky, monkeypatch, tmp_path):
    def refusal(**keys):
        agents = {"a": observer(str(quirky(model_exchange=True)), trial=False, **keys)}
        with pytest.raises(InputError) as raised:
            run({"stop_time": 0.1, "agents": agents}, engine="compiled")
        return str(raised.value)

    assert "plant 'a': it does not run in this process" in refusal(isolate=True)
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "Python steps it, because there is no C compiler" in refusal(**EXCHANGE)
