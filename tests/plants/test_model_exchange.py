"""Model exchange: by the importer's C solver, and by Python's where there is no compiler."""

import math
import signal
from pathlib import Path

import pytest

from petc_master.errors import PlantError
from petc_master.plants.importer import building
from petc_master.plants.stepping import imported, solvers
from tests import third_party
from tests.plants import hooked
from tests.plants.support import exact, final, irregular, notes
from tests.support import modelica

SECOND = 10**9
HUNDREDTHS = range(0, SECOND + 1, SECOND // 100)


@pytest.fixture(params=["importer", "cvode", "scipy"])
def integrated(request, monkeypatch, quirky, open_plant):
    if request.param != "importer":
        monkeypatch.setattr(imported, "importer_library", lambda: "there is no compiler")
    if request.param == "scipy":
        monkeypatch.setattr(solvers, "_sundials", lambda: None)
    elif request.param == "cvode" and solvers._sundials() is None:
        pytest.skip("FMPy ships no CVODE for this platform")

    def open_integrated(quirk, **keys):
        model = quirky(quirk, model_exchange=True) if isinstance(quirk, str) else quirk
        plant = open_plant(model, interface="model-exchange", trial=False, **keys)
        assert isinstance(plant, imported.ImportedPlant) == (request.param == "importer")
        return plant

    return open_integrated


@pytest.fixture
def with_rate(tmp_path, open_plant):
    """A plant whose y has this rate, in C. Its z counts how often that was asked for."""

    def open_with(rate, tool="OpenModelica", check="", **keys):
        get = f"""double t = m->time, y = m->v[Y], u = m->v[U]; m->v[Z] = m->count;
        if (references[i] == SLOPE) {{ m->count++; {check}; m->v[SLOPE] = {rate}; }}"""
        folder = tmp_path / f"fmu{len(list(tmp_path.iterdir()))}"
        model = hooked.build(folder, get=get, xml={"exchange": True})
        description = Path(model, "modelDescription.xml")
        named = description.read_text().replace("guid=", f'generationTool="{tool}" guid=')
        description.write_text(named)
        return open_plant(model, **keys)

    return open_with


def test_held_inputs_on_irregular_steps(integrated):
    plant = integrated("sound", parameters={"a": 3})
    read, write = plant.reader(["y", "z"]), plant.writer(["u"])
    plant.start()
    x, u, before = 1.0, 0.0, 0
    for tick in irregular(0.5):
        plant.advance(tick)
        x, u, before = exact((tick - before) / SECOND, 3, x, u), math.sin(tick), tick
        write([u])
        assert read() == pytest.approx([x, u], abs=1e-6)
    assert plant.refreshes_outputs and plant.staleness == 0


def test_the_tolerance_sets_the_error(integrated):
    loose, tight = (
        abs(final(integrated("sound", tolerance=tolerance), [SECOND]) - exact(1))
        for tolerance in (1e-3, 1e-11)
    )
    assert tight < 1e-9 < loose < 1e-2


@pytest.mark.parametrize("ticks", [[SECOND], [SECOND // 4, SECOND], irregular(1)], ids=len)
def test_a_time_event(integrated, ticks):
    expected = exact(0.75, x0=exact(0.25) + 1)
    assert final(integrated("time_event"), ticks) == pytest.approx(expected, abs=1e-6)


def test_a_time_event_shows_at_its_own_instant(integrated):
    plant = integrated("time_event", parameters={"at": 0.1 + 0.2})
    assert final(plant, [3 * 10**8]) == pytest.approx(exact(0.3) + 1, abs=1e-6)


def test_a_state_event(integrated):
    expected = exact(1 - math.log(2), x0=1.5)
    assert final(integrated("state_event"), [SECOND]) == pytest.approx(expected, abs=1e-6)


def test_a_step_event(integrated):
    expected = exact(0.75, x0=exact(0.25) + 1)
    plant = integrated("step_event", max_step=0.125)
    assert final(plant, [SECOND]) == pytest.approx(expected, abs=1e-6)


def test_a_ball_bounces_as_newton_says(integrated):
    fall = math.sqrt(2 / 9.81)
    expected = 0.7 * 9.81 * fall * (1 - fall) - 9.81 / 2 * (1 - fall) ** 2
    ball = integrated(third_party.fmu("BouncingBall", 3))
    assert final(ball, irregular(1), "h") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("quirk", "parameters", "message"),
    [
        ("explodes", {"x0": 2}, r"t = 0\.(5|499)\d* s: the solver"),
        ("chatters", {"a": 0}, r"t = 0\.5\d* s: it chatters"),
        ("restless", {}, "did not settle"),
        ("error", {}, "the tank is empty"),
        ("ends", {}, "ended the simulation"),
    ],
)
def test_what_cannot_be_integrated_ends_with_its_cause(integrated, quirk, parameters, message):
    with pytest.raises(PlantError, match=message):
        final(integrated(quirk, parameters=parameters, tolerance=1e-6), [SECOND])


def test_a_stiff_model_takes_few_steps_and_follows_a_jump(with_rate):
    plant = with_rate("-1e8 * (y - u - cos(9 * t)) - 9 * sin(9 * t)")
    read, write = plant.reader(["y", "z"]), plant.writer(["u"])
    plant.start()
    u = 0.0
    for tick in HUNDREDTHS:
        plant.advance(tick)
        assert read()[0] == pytest.approx(u + math.cos(9 * tick / SECOND), abs=1e-9)
        write([u := float(tick >= SECOND // 2)])
    assert read()[1] < 10_000  # an explicit method would need 10**8


def test_a_model_at_rest_is_not_thrown_about_by_its_first_input(with_rate):
    check = "if (y < 0.999e-3 || y > 2.001e-3) return ERROR"
    plant = with_rate("-1e6 * (y - 1e-3 - u)", "other", check, parameters={"y0": 1e-3})
    read, write = plant.reader(["y"]), plant.writer(["u"])
    plant.start()
    plant.advance(SECOND // 2)
    write([1e-3])
    plant.advance(SECOND)
    assert read() == pytest.approx([2e-3], abs=1e-10)


def test_samples_that_change_no_input_end_no_step(with_rate):
    counts = []
    for keys in ({}, {"tool": "other"}, {"max_step": 0.01}):
        plant = with_rate("u - y", **keys)
        read, write = plant.reader(["y", "z"]), plant.writer(["u"])
        plant.start()
        for tick in range(0, SECOND + 1, SECOND // 1000):
            plant.advance(tick)
            time = tick / SECOND
            expected = exact(time) if time <= 0.5 else exact(time - 0.5, x0=exact(0.5), u=3)
            assert read()[0] == pytest.approx(expected, abs=1e-10)
            write([3.0 * (time >= 0.5)])
        counts.append(read()[1])
    assert counts[0] < 2500 and min(counts[1:]) > 6000


def test_a_long_step_skips_no_pulse_that_a_sample_meets(with_rate):
    for middle in (0.7, 0.73, 0.76):
        plant = with_rate(f"exp(-pow((t - {middle}) / 0.002, 2))")
        assert final(plant, HUNDREDTHS) == pytest.approx(1 + 0.002 * math.sqrt(math.pi), abs=1e-8)


@pytest.mark.parametrize("tool", ["OpenModelica", "other"])
def test_a_limit_that_the_input_turns_away_from_ends_no_run(with_rate, tool):
    plant = with_rate("u", tool, "if (y < 0) return ERROR", parameters={"y0": 0.901})
    read, write = plant.reader(["y"]), plant.writer(["u"])
    plant.start()
    for tick in HUNDREDTHS:
        plant.advance(tick)
        write([-1.0 if tick < 0.9 * SECOND else 1.0])
    assert read() == pytest.approx([0.101])
    assert ("only tried" in notes(plant)) == (tool == "OpenModelica")


def test_an_error_that_lies_ahead_ends_the_run_when_it_is_reached(with_rate):
    plant = with_rate("1", check="if (t > 0.805) return ERROR")
    with pytest.raises(PlantError, match=r"t = 0\.80?\d* s: fmi2GetDerivatives failed"):
        final(plant, HUNDREDTHS)


def test_a_discarded_point_is_tried_again_with_a_shorter_step(with_rate):
    plant = with_rate("-y", "other", "if (m->count % 50 == 0) return DISCARD")
    assert final(plant, [SECOND]) == pytest.approx(exact(1), abs=1e-9)


def test_no_bounce_is_missed_however_short(tmp_path, open_plant):
    declarations = """output Real h(start = 0.1, fixed = true), v(start = 0, fixed = true);
    Boolean flies(start = true, fixed = true);"""
    equations = """der(h) = v; der(v) = if flies then -9.81 else 0;
    when h < 0 then
      flies = pre(v) < -1e-5; reinit(v, if flies then -0.7 * pre(v) else 0);
    end when;"""
    model = modelica(tmp_path, "Ball", declarations, equations)
    for ticks in (HUNDREDTHS, [SECOND]):
        assert abs(final(open_plant(model, interface="model-exchange"), ticks, "h")) < 1e-9


def test_a_signal_is_heard_within_a_step_that_would_take_hours(with_rate):
    plant = with_rate("1e9 * cos(1e9 * t)")
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
    try:
        with pytest.raises(KeyboardInterrupt):
            final(plant, [SECOND])
    finally:
        signal.signal(signal.SIGVTALRM, before)


def test_with_no_compiler_python_integrates_and_a_note_says_so(
    quirky, open_plant, monkeypatch, tmp_path
):
    model = quirky(model_exchange=True)
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    plant = open_plant(model, interface="model-exchange")
    assert final(plant, [SECOND]) == pytest.approx(exact(1))
    assert "Python drives its solver" in notes(plant) and "no-such-compiler" in notes(plant)


def test_a_damaged_library_is_built_anew(monkeypatch, tmp_path):
    sound = building.importer_library()
    (tmp_path / sound.name).write_bytes(sound.read_bytes()[:-100])
    (tmp_path / sound.name).with_suffix(".sum").write_bytes(sound.with_suffix(".sum").read_bytes())
    monkeypatch.setattr(
        building.toolchain,
        "compile_library",
        lambda _, to, **__: to.write_bytes(sound.read_bytes()),
    )
    assert building._built_in(tmp_path).read_bytes() == sound.read_bytes()
