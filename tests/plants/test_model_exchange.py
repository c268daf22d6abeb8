import math

import pytest

from petc_master.errors import PlantError
from petc_master.plants.stepping import solvers
from tests import third_party
from tests.plants.support import exact, final, irregular

SECOND = 10**9


@pytest.fixture(params=["cvode", "scipy"])
def integrated(request, monkeypatch, quirky, open_plant):
    if request.param == "scipy":
        monkeypatch.setattr(solvers, "_sundials", lambda: None)
    elif solvers._sundials() is None:
        pytest.skip("FMPy ships no CVODE for this platform")

    def open_integrated(quirk, **keys):
        model = quirky(quirk, model_exchange=True) if isinstance(quirk, str) else quirk
        return open_plant(model, interface="model-exchange", trial=False, **keys)

    return open_integrated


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
