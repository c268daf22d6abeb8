"""FMUs that hold the master to the letter of the standard."""

import math

import pytest

from petc_master import InputError, RunError
from tests.plants.hooked import IRREGULAR, agent, build, ends, said, simulate
from tests.plants.support import VARIABLE_STEPS, exact
from tests.support import ENGINES, modelica, observer, of, run

both_engines = pytest.mark.parametrize("engine", ENGINES)
EVENTS = 'hasEventMode="true"'
FIXED = 'fixedInternalStepSize="0.001"'
# 3 * 0.1 is a rounding step after 0.3.
SAMPLER = """if (m->time >= (m->v[Z] + 1) * 0.1) m->v[Z]++;
    *is_timed = true; *next = (m->v[Z] + 1) * 0.1"""
SAME_SIZE = "if (m->inner && m->inner != h) return ERROR; m->inner = h; flow(m, h)"


@pytest.mark.parametrize(
    "xml",
    [
        {"flags": f"{VARIABLE_STEPS} {EVENTS}"},
        {"flags": f"{FIXED} {EVENTS}"},
        {"exchange": True},
    ],
)
def test_an_event_that_rounding_puts_after_a_sample_or_the_stop_is_taken(tmp_path, xml):
    model = build(tmp_path, 3, event=SAMPLER, xml=xml)
    samples = simulate(agent(model, trial=False), stop_time=1.2).samples
    assert samples.z.tolist() == [k // 10 for k in range(121)]


def test_an_event_that_is_not_taken_when_it_is_due_is_offered_again(tmp_path):
    model = build(tmp_path, 3, event=SAMPLER.replace(">=", ">"), xml={"exchange": True})
    assert ends(simulate(agent(model), stop_time=1.05), "z") == [10]


@pytest.mark.parametrize("version", [2, 3])
def test_a_next_event_that_only_the_first_iteration_tells_is_kept(tmp_path, version):
    event = f"if ((m->ticks = !m->ticks)) {{ {SAMPLER}; *again = true; }}"
    model = build(tmp_path, version, event=event, xml={"exchange": True})
    assert ends(simulate(agent(model, clock=IRREGULAR), stop_time=1.05), "z") == [10]


@both_engines
@pytest.mark.parametrize("version", [2, 3])
def test_a_constant_step_is_constant_to_the_last_bit(tmp_path, version, engine):
    model = build(
        tmp_path,
        version,
        step=SAME_SIZE,
        xml={"flags": 'canHandleVariableCommunicationStepSize="false"'},
    )
    result = simulate(agent(model, clock=IRREGULAR, inner_step=0.001, trial=False), engine=engine)
    assert ends(result) == pytest.approx([exact(1)], rel=1e-12)


def test_a_constant_step_stays_on_its_grid_at_events(tmp_path):
    step = f"if (m->may_return_early) return ERROR; {SAME_SIZE}"
    event = SAMPLER.replace("0.1", "0.0333")
    model = build(tmp_path, 3, step=step, event=event, xml={"flags": f"{FIXED} {EVENTS}"})
    assert ends(simulate(agent(model, trial=False)), "z") == [30]


@both_engines
def test_no_instance_is_called_after_a_fatal_status(tmp_path, engine, monkeypatch):
    monkeypatch.setattr("petc_master.plants.loader.MOST_COPIES", 0)  # one binary for all
    complain = f'if (is_corrupt) fclose(fopen("{tmp_path}/called", "w"))'
    step = f"{complain}; if (m->v[A] == 2 && t > 0.5) return is_corrupt = true, FATAL; flow(m, h)"
    step += "; m->time = t + h; return t > 0.4"  # warnings, after which outputs are looked at
    hooks = {"step": step, "get": complain, "end": complain}
    model = build(tmp_path / "fmu", top="static bool is_corrupt;", **hooks)
    with pytest.raises(RunError, match=r"plant 'q' .* a fatal error"):
        simulate(*(agent(model, trial=False, parameters={"a": a}) for a in (1, 2)), engine=engine)
    # A later run gets a fresh copy of the binary.
    assert ends(simulate(agent(model, trial=False), engine=engine)) == pytest.approx([exact(1)])
    assert not (tmp_path / "called").exists()


def test_a_clocked_output_is_read_only_as_its_clock_ticks(tmp_path):
    xml = {
        "flags": f"{VARIABLE_STEPS} {EVENTS}",
        "head": '<TypeDefinitions><ClockType name="T" intervalVariability="triggered"/>'
        "</TypeDefinitions>",
        "more": '<Clock name="c" valueReference="7" causality="output" declaredType="T"/>',
        "z": 'causality="output" variability="discrete" clocks="7"',
    }
    model = build(
        tmp_path,
        3,
        xml=xml,
        # Every event of the ten is a time event, and the clock ticks at every other one.
        step="""flow(m, h);
        if (t + h >= m->next && ++m->count % 2 == 0) m->ticks = true, m->v[Z] = m->v[Y]""",
        event="m->ticks = false; *is_timed = true; *next = m->next = (m->count + 1) * 0.1",
        get="""bool is_open = m->mode == INITIALISING || (m->mode == EVENT && m->ticks);
        if (references[i] == Z && !is_open) return ERROR""",
    )
    samples = simulate(agent(model)).samples
    assert samples.z.tolist() == pytest.approx([exact(k // 20 / 5) * (k >= 20) for k in range(101)])


def in_unit(name, base):
    head = f'<UnitDefinitions><Unit name="{name}"><BaseUnit {base}/></Unit></UnitDefinitions>'
    return {"head": head, "time": f'unit="{name}"'}


@pytest.mark.parametrize(
    ("engine", "xml"),
    [
        ("python", {}),
        ("compiled", {}),
        ("compiled", {"flags": 'fixedInternalStepSize="2"'}),
        ("python", {"exchange": True}),
        ("python", {"flags": f"{VARIABLE_STEPS} {EVENTS}"}),
    ],
)
def test_time_is_passed_in_the_fmus_unit(tmp_path, engine, xml):
    xml = xml | in_unit("ms", 's="1" factor="0.001"')
    model = build(tmp_path, 3, get="m->v[Z] = m->time", xml=xml)
    keys = {"parameters": {"a": 0.001}, "trial": False}
    result = simulate(agent(model, **keys), engine=engine, start_time=2.0, stop_time=3.0)
    assert ends(result) + ends(result, "z") == pytest.approx([exact(1), 3000])


@pytest.mark.parametrize("unit", ["Seconds", "1", "simulated"])
def test_a_unit_of_time_that_says_nothing_else_is_seconds(tmp_path, unit):
    model = build(tmp_path, 3, xml={"time": f'unit="{unit}"'})
    assert ends(simulate(agent(model, trial=False))) == pytest.approx([exact(1)])


def test_an_independent_variable_that_is_no_time_is_refused(tmp_path):
    with pytest.raises(InputError, match="'deg', which is no unit of time"):
        simulate(agent(build(tmp_path, 3, xml=in_unit("deg", 'rad="1" factor="0.01745"'))))


def test_the_bounds_of_an_unsigned_integer_hold_at_the_start_and_in_the_run(tmp_path):
    more = '<UInt8 name="n" valueReference="8" causality="input" start="1" min="1" max="4"/>'
    model = build(tmp_path, 3, xml={"more": more})
    with pytest.raises(InputError, match="at most 4"):
        simulate(agent(model, parameters={"n": 200}))
    with pytest.raises(RunError, match=r"t = 0.5 s: 'n' cannot be 5.0: it must be at most 4"):
        simulate(agent(model, trial=False, control={"n": "4 + (t >= 0.5)"}))


def test_a_connected_integer_is_never_given_a_value_outside_its_bounds(tmp_path):
    gear = """<ScalarVariable name="gear" valueReference="0" causality="{}" variability="discrete">
    <Integer {}/></ScalarVariable>"""
    roles = {"p": ("output", ""), "q": ("input", 'start="1" min="1"')}
    agents = []
    for name, role in roles.items():
        xml = {"exchange": True, "more": gear.format(*role)}
        hooks = {"make": "m->whole = 2", "get": "m->v[Z] = m->whole"}
        agents.append(agent(build(tmp_path / name, xml=xml, **hooks), record=["gear"]))
    connections = [["p.gear", "q.gear"], ["q.z", "p.u"]]
    agents[1]["signals"] = {"u": "1"}
    description = tmp_path / "p" / "modelDescription.xml"
    declared = '<Unknown index="7" dependencies=""/></Outputs>'
    description.write_text(description.read_text().replace("</Outputs>", declared))
    result = simulate(*agents, coupling={"step": 0.1, "connections": connections})
    assert set(of(result, "q").gear) == {2}


def test_an_enumeration_takes_only_its_items(tmp_path):
    items = "".join(f'<Item name="{n}" value="{v}"/>' for n, v in (("Low", 1), ("High", 5)))
    head = f"""<TypeDefinitions><SimpleType name="Gear"><Enumeration>{items}</Enumeration>
    </SimpleType></TypeDefinitions>"""
    more = """<ScalarVariable name="gear" valueReference="0" causality="input"
    variability="discrete"><Enumeration declaredType="Gear" start="1"/></ScalarVariable>"""
    model = build(tmp_path, get="m->v[Z] = m->whole", xml={"head": head, "more": more})
    assert ends(simulate(agent(model, trial=False, parameters={"gear": 5})), "z") == [5]
    with pytest.raises(InputError, match=r"one of 1 \(Low\), 5 \(High\)"):
        simulate(agent(model, parameters={"gear": 3}))
    with pytest.raises(RunError, match=r"cannot be 3.0: it must be one of 1 \(Low\)"):
        simulate(agent(model, trial=False, control={"gear": "3"}))


@pytest.mark.parametrize("name", ["rise", "alias"])
def test_a_temperature_difference_takes_no_offset(tmp_path, name):
    more = """<Float64 name="rise" valueReference="1" causality="output" unit="degC"
    relativeQuantity="true"><Alias name="alias"/></Float64>"""
    source = build(tmp_path / "fmu", 3, xml={"more": more})
    sink = modelica(tmp_path, "Sink", 'input Real u(unit = "K"); output Real y;', "y = u;")
    document = {"stop_time": 0.1, "agents": {"p": observer(sink)}}
    document["plants"] = {"s": {"model": source, "trial": False}}
    document["coupling"] = {"step": 0.01, "connections": [[f"s.{name}", "p.u"]]}
    assert ends(run(document)) == [1]


@both_engines
@pytest.mark.parametrize("version", [2, 3])
def test_a_discarded_step_is_reported_at_the_time_that_it_reached(tmp_path, version, engine):
    step = "if (t + h > 0.255) return *reached = m->time = 0.255, DISCARD"
    with pytest.raises(RunError, match=r"at t = 0.255 s: it discarded"):
        simulate(agent(build(tmp_path, version, step=step), trial=False), engine=engine)


@both_engines
def test_a_step_that_ends_elsewhere_than_asked_is_never_silent(tmp_path, engine):
    lagging = build(tmp_path / "lags", 3, step="*reached = floor((t + h) * 25 + 1e-9) / 25")
    result = simulate(agent(lagging, trial=False), engine=engine)
    assert "up to 0.03 s off the time that it was stepped to" in said(result)
    assert "off the time" not in said(simulate(agent(lagging, trial=False, inner_step=0.04)))
    early = build(tmp_path / "early", 3, step="if (t > 0.495) *early = true, *reached = t + h / 2")
    with pytest.raises(RunError, match=r"t = 0.505 s: it returned early"):
        simulate(agent(early, trial=False), engine=engine)


@pytest.mark.parametrize("driver", ["signals", "control"])
@pytest.mark.parametrize(
    ("engine", "exchange"), [("python", False), ("compiled", False), ("python", True)]
)
def test_a_tunable_parameter_can_be_driven(tmp_path, driver, engine, exchange):
    model = build(
        tmp_path, xml={"a": 'causality="parameter" variability="tunable"', "exchange": exchange}
    )
    keys = {driver: {"a": "1 if t < 0.5 else 3"}, "parameters": {"a": 7}, "trial": False}
    result = simulate(agent(model, **keys), engine=engine)
    assert ends(result) == pytest.approx([math.exp(-0.5 - 1.5)], rel=1e-7)
    assert of(result, "p").a.iloc[[49, 51]].tolist() == [1, 3]
    assert "was set to" not in said(result)
    with pytest.raises(InputError, match="only a tunable parameter"):
        simulate(agent(model, **{driver: {"y0": "1"}}))


def test_a_tunable_parameter_follows_a_smooth_signal_and_shows_at_once(tmp_path):
    xml = {"a": 'causality="parameter" variability="tunable"', "exchange": True}
    source = agent(build(tmp_path / "p", get="m->v[Z] = m->v[A]", xml=xml), signals={"a": "1 + t"})
    sink = agent(build(tmp_path / "q"), trial=False, parameters={"a": 0, "y0": 0})
    result = simulate(source, sink, coupling={"step": 0.01, "connections": [["p.z", "q.u"]]})
    assert ends(result) == pytest.approx([math.exp(-1.5), 1.5], rel=1e-4)
