"""Events and discrete variables, against closed forms, in both of the FMU's interfaces."""

import math

import fmpy
import pytest
from fmpy import fmi2
from fmpy.fmi1 import FMICallException

from tests.modelica.harness import build, exchanged

HYBRID = """
model Optimised
  parameter Real lifetime = 100, stuck = 100;
  input Real u;
  input Boolean button;
  output Real height(start = 1, fixed = true), sum(start = 0, fixed = true), held;
  output Real passed = pre(held), former, timer;
  output Real sign = if u > 1 then 1 else -1, rounded = noEvent(floor(u));
  output Integer presses(start = 0, fixed = true), bounces, priority, count(start = 0);
  Real speed, heat(start = 0.5), latched, left, ramp, first, spent, saw = mod(time, 0.3);
  discrete Real lastSwitch, begun;
  Boolean on, latch(start = false), tick = sample(0.05, 0.1), flip;
  Integer ticks, stage, changes, level = integer(ramp), early, late, crossings;
  function above input Real a; output Boolean b = a > 0.77; end above;
initial equation
  begun = 7;
  on = true;
equation
  der(height) = speed;
  der(speed) = -8;
  when height < 0 then
    reinit(speed, -0.5 * pre(speed));
    bounces = pre(bounces) + 1;
  end when;

  der(heat) = if on then 1 else -2;
  on = heat < 0 or pre(on) and heat < 1;
  when change(on) then lastSwitch = time; end when;

  when sample(0, 0.1) then
    sum = pre(sum) + u;
    held = u;
    former = pre(held);
  end when;
  der(timer) = 1;
  when button then reinit(timer, 0); end when;
  when tick then ticks = pre(ticks) + 1; end when;
  when edge(button) then presses = pre(presses) + 1; end when;
  when time >= 0.5 then priority = 1;
  elsewhen {time >= 0.5, time >= 0.2} then priority = 2; end when;
  when {initial(), time > 50} then first = 3 + time; end when;
  when time > 60 then begun = 0; end when;

  // Each of these waits for the one before it, all at one instant.
  when time >= 0.25 then stage = 1; elsewhen pre(stage) == 1 then stage = 2; end when;
  der(ramp) = if pre(stage) == 2 then 4 else 0;
  when change(level) then changes = pre(changes) + 1; end when;
  when time >= 0.4 then left = pre(spent); end when;
  spent = if time < 0.4 then time else -1;
  when above(time * time) then crossings = pre(crossings) + 1; end when;

  der(latched) = if latch then 1 else 0;
  flip = time > stuck and not pre(flip);
  when time >= lifetime then terminate("worn out"); end when;
algorithm
  if time > 0.5 and time < 0.6 then latch := true; end if;
  while count < 4 loop count := count + 1; end while;
  when time >= 0.3 then
    early := early + 1;
    late := 10 * early;
  end when;
end Optimised;
"""
# The ball lands at 0.5 and 1, and then rises at 1 m/s. The heater turns at 0.5 and 1.
AT_1_1 = {
    **{"height": 0.06, "speed": 0.2, "bounces": 2, "heat": 0.1, "on": 1, "lastSwitch": 1},
    **{"ticks": 11, "priority": 1, "first": 3, "begun": 7, "stage": 2, "ramp": 3.4, "changes": 3},
    **{"left": 0.4, "crossings": 1, "latched": 0.6, "count": 4, "late": 10, "saw": 0.2},
}


@pytest.mark.parametrize("steps", [1, 11, 97])
def test_events_whatever_the_steps(load, steps):
    model = load(HYBRID).initialise({"u": 2}).run(1.1, steps)
    assert model.read(AT_1_1) == pytest.approx(AT_1_1, abs=1e-10)
    assert model["sum"] == 24


def test_events_in_model_exchange(tmp_path):
    assert exchanged(build(tmp_path, HYBRID), 1.1, AT_1_1) == pytest.approx(AT_1_1, abs=1e-7)


def test_an_input_belongs_to_the_event_at_its_instant_however_often_it_is_set(load):
    model = load(HYBRID).initialise()
    for step in range(4):
        for value in (100, step):
            model["u"] = value
            assert model.read(["held", "sign"]) == {"held": value, "sign": 1 if value > 1 else -1}
        model.step(0.1)
    model["u"] = 0
    assert model["sum"] == 6
    model.step(0.05)["u"] = 50
    assert (model["held"], model["sum"]) == (0, 6)

    for pressed, count in ((True, 1), (False, 0), (True, 1)):
        model["button"] = pressed
        assert model["presses"] == count
    model.step(0.01)["button"] = False
    model.step(0.01)["button"] = True
    assert model["presses"] == 2


def test_what_an_event_passes_on_at_once_is_declared_as_feedthrough(load, tmp_path):
    model = load(HYBRID).initialise({"u": 1}).step(0.1)
    model["u"], model["button"] = 2, True
    assert model.read(["passed", "former", "timer"]) == {"passed": 2, "former": 1, "timer": 0}
    inputs = {
        output.variable.name: [v.name for v in output.dependencies if v.causality == "input"]
        for output in fmpy.read_model_description(build(tmp_path, HYBRID)).outputs
    }
    assert [inputs[name] for name in ("passed", "former", "timer")] == [["u"], [], ["button"]]


def test_samples_count_from_their_own_start_when_the_run_begins_later(load):
    model = load(HYBRID).initialise({"u": 1}, start=0.3).step(0.3)
    assert (model["sum"], model["ticks"]) == (4, 3)


def test_terminate_and_an_event_without_end(load):
    model = load(HYBRID).initialise({"lifetime": 0.7})
    with pytest.raises(FMICallException, match="discard"):
        model.step(1)
    assert model.slave.getBooleanStatus(fmi2.fmi2Terminated)
    assert model.slave.getRealStatus(fmi2.fmi2LastSuccessfulTime) == 0.7
    assert "worn out" in model.log[0]
    with pytest.raises(FMICallException):
        model.initialise({"stuck": 0.2}).step(1)
    assert "at t = 0.2 the event does not come to rest: flip" in model.log[-1]


def test_model_exchange_holds_relations_until_the_event(tmp_path):
    fmu = build(tmp_path, HYBRID)
    description = fmpy.read_model_description(fmu)
    heat, rate, sign, u = (
        [next(v.valueReference for v in description.modelVariables if v.name == name)]
        for name in ("heat", "der(heat)", "sign", "u")
    )
    folder = fmpy.extract(fmu, tmp_path / "unpacked")
    model = fmpy.instantiate_fmu(str(folder), description, "ModelExchange")
    model.enterInitializationMode()
    model.exitInitializationMode()
    assert model.newDiscreteStates()[-2:] == (True, 0.05)
    model.enterContinuousTimeMode()
    model.setReal(heat + u, [1.5, 2])
    assert model.getReal(rate + sign) == [1, -1]
    assert model.completedIntegratorStep()[0]
    model.enterEventMode()
    model.newDiscreteStates()
    assert model.getReal(rate + sign) == [-2, 1]
    model.freeInstance()


SWITCHED_LOOPS = """
model M
  model Diode
    Real v, i, s; Boolean off = s < 0;
  equation
    v = if off then s else 0; i = if off then 0 else s;
  end Diode;
  model Brake "Holds up to the limit, and slides against it"
    input Real v, a; parameter Real limit; Real f, s;
    Integer mode(start = 0, fixed = true);
    Boolean slides = pre(mode) == 1 or s > limit;
  equation
    a = if slides then s - limit else 0;
    f = if slides then limit else s;
    mode = if slides and v > 0 then 1 else 0;
  end Brake;
  parameter Real pi = Modelica.Constants.pi;
  Diode d[4];
  Real source = sin(2 * pi * time), plus, minus, load, charge, x, v, trigger(start = 1), lit;
  Real started;
  Brake brake(v = v, a = der(v), limit = 1);
equation
  // A bridge, with 1 ohm in the source and 3 in the load, which leaks a little to the ground.
  d.v = {source - d[1].i + d[3].i - plus, -plus, minus - source + d[1].i - d[3].i, minus};
  plus - minus = 3 * load; d[1].i + d[2].i = load + 1e-9 * plus; d[3].i + d[4].i = load;
  der(charge) = load;

  der(x) = v;
  der(v) = (if time < 2 then time else 0) - brake.f;

  // A comparator with positive feedback, which turns where the source passes 0.5 or -0.5.
  trigger = noEvent(if 1e4 * (0.5 * trigger - source) > 1 then 1
    elseif 1e4 * (0.5 * trigger - source) < -1 then -1 else 1e4 * (0.5 * trigger - source));
  der(lit) = if trigger > 0 then time else 0;

  homotopy((started + 1) * (started - 4), started - 5) = 0;
end M;
"""


def lit_until(stop):
    shift = math.asin(0.5 - 1e-4) / (2 * math.pi)
    spans = [(max(0, n - 0.5 + shift), min(stop, n + shift)) for n in range(stop + 1)]
    return sum((end**2 - begin**2) / 2 for begin, end in spans)


# The brake lets go at 1 s. At 2 s the speed is 1/2, and it stops half a second later.
LOOPED = {"charge": 3 / (2 * math.pi), "x": 1 / 6 + 1 / 8, "v": 0, "brake.mode": 0}


@pytest.mark.parametrize("steps", [1, 30])
def test_loops_of_boolean_and_real_unknowns(load, steps):
    model = load(SWITCHED_LOOPS).initialise().run(3, steps)
    assert model.read(LOOPED) == pytest.approx(LOOPED, abs=1e-8)
    assert model["lit"] == pytest.approx(lit_until(3))
    assert model["started"] == pytest.approx(4)


def test_such_loops_in_model_exchange(tmp_path):
    assert exchanged(build(tmp_path, SWITCHED_LOOPS), 3, LOOPED) == pytest.approx(LOOPED, abs=1e-6)


def test_a_loop_with_no_solution_or_with_many(load):
    model = load("""model M
      parameter Real gap = 0;
      Real x, a, b;
    equation
      x = time - 0.5 + (if x > 0 then -gap else gap);
      a + b = 1; (if a > 5 then 2 else 1) * a + b = 1;
    end M;""").initialise({"gap": 1e-5})
    assert "many solutions for" in model.log[0]
    assert model.step(1)["x"] == pytest.approx(0.5 - 1e-5)
    assert "misses a relation" in model.log[1]
    with pytest.raises(FMICallException):
        model.initialise({"gap": 0.1}).step(1)
    assert "no solution for x" in model.log[-1]


DELAYS = """
model M
  parameter Real lag = 1;
  input Real u;
  output Real late = delay(u, 0.25), wave = delay(sin(5 * time), 0.3);
  output Real stretched = delay(time ^ 2, 0.1 + time / 2, 2), now = delay(time, 0);
  Real x(start = 1), area;
equation
  der(x) = -delay(x, lag);
  der(area) = late;
end M;
"""
DELAYED = {"x": -1 / 6, "wave": math.sin(13.5), "stretched": 1.96, "now": 3}


@pytest.mark.parametrize("steps", [1, 12])
def test_delays(load, steps):
    model = load(DELAYS).initialise().run(3, steps)
    assert model.read(DELAYED) == pytest.approx(DELAYED, abs=1e-7)


def test_a_delayed_jump_arrives_on_time_and_is_part_of_a_saved_state(load):
    first, second = load(DELAYS).initialise().step(0.1), load(DELAYS)
    first["u"] = 2
    first.step(0.2)
    saved = first.slave.getFMUstate()
    restored = second.slave.deSerializeFMUstate(first.slave.serializeFMUstate(saved))
    second.slave.setFMUstate(restored)
    second.time = first.time
    for model in (first, second):
        assert model["late"] == 0
        assert model.step(0.05)["late"] == 2
        assert model.step(1)["area"] == pytest.approx(2, abs=1e-12)
    first.slave.freeFMUstate(saved)
    second.slave.freeFMUstate(restored)
    with pytest.raises(FMICallException):
        first.initialise({"lag": -1})
    assert "a delay must be above 0" in first.log[-1]


def test_a_held_input_is_delayed_whatever_the_step(load):
    model = load(
        "model M input Real u; Real x; equation der(x) = delay(u, 1e-6); end M;"
    ).initialise()
    for value in (1, 3):
        model["u"] = value
        model.step(1e4)
    assert model["x"] == pytest.approx(4e4 - 3e-6, abs=1e-9)


def test_delays_in_model_exchange(tmp_path):
    assert exchanged(build(tmp_path, DELAYS), 3, ["x"])["x"] == pytest.approx(-1 / 6, abs=1e-4)
