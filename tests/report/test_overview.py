import io
import warnings

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from petc_master.results.analysis.outline import Outline
from petc_master.results.pictures.drawing import add_legend, decay_scale
from petc_master.results.pictures.fonts import _family_with, fit_fonts
from petc_master.studies.sweep.picture import sweep_figure
from petc_master.studies.sweep.plan import plan_sweep
from tests.support import of, pair, run


def panels_of(result):
    return {panel.get_ylabel().replace("\n", " "): panel for panel in result.plot().axes}


def test_consensus_has_its_transient_close_up_and_its_error_on_a_log_scale():
    result = run(pair(), {"stop_time": 8})
    panels = panels_of(result)
    assert panels["y"].get_xlim()[1] < 3 and panels["η"].get_xlim()[1] == 8
    error = panels["error: disagreement"]
    times, sizes = error.lines[0].get_data()
    a, b = (np.interp(times, each.time, each.y) for each in (of(result, "a"), of(result, "b")))
    assert error.get_yscale() == "log"
    assert sizes == pytest.approx(abs(a - b) / np.sqrt(2), rel=1e-6, abs=1e-15)


def test_held_values_are_what_was_sent_with_its_noise_and_rounding():
    payload = {"kind": "int8", "scale": 0.25}
    changes = {"agents.a.noise": {"y": 0.2}, "agents.a.payload": payload, "guarantee": False}
    result = run(pair(), changes)
    true, held = (each.get_segments() for each in panels_of(result)["y"].collections)
    assert true[0] == pytest.approx(of(result, "a")[["time", "y"]].to_numpy())
    a, b = (of(result, name).query("sent == 1") for name in "ab")
    for steps, sent, values in ((held[0], a, np.rint(4 * a["measured.y"]) / 4), (held[1], b, b.y)):
        assert len(sent) > 2
        assert np.interp(sent.time + 1e-6, *steps.T) == pytest.approx(values)


def test_the_platoon_shows_gap_and_speed_and_each_limit_in_its_agents_colour():
    result = run("platoon", {"stop_time": 2})
    panels = panels_of(result)
    assert {"gap [m]", "speed [m/s]"} <= panels.keys()
    gaps = panels["inter-event time [s]"]
    limits = {to_hex(line.get_color()): line.get_ydata()[0] for line in gaps.lines}
    dots = gaps.collections[0]
    assert len(limits) == 5 and max(limits.values()) > 10 * min(limits.values())
    for colour, (_, gap) in zip(dots.get_facecolors(), dots.get_offsets(), strict=True):
        assert gap >= limits[to_hex(colour)] - 1e-12


def test_a_log_scale_shows_all_of_a_growth_but_not_of_a_rise_from_zero():
    times = np.linspace(0, 1, 1000)
    growing, rising = Figure().subplots(2)
    decay_scale(growing, [(times, 1e9**times)])
    decay_scale(rising, [(times, times**3)])
    assert growing.get_ylim() == pytest.approx((0.5, 2e9))
    assert 1e-5 < rising.get_ylim()[0] < 1e-3


def test_thinning_keeps_every_peak():
    values, outline = np.zeros(100_003), Outline(0, 100_002, 100)
    values[[777, 54_321, 100_001]] = 5, -5, 1
    outline.add({"time": np.arange(len(values)), "value": values})
    rows = outline.points()["time"]
    assert len(rows) <= 400
    assert {0, 777, 54_321, 100_001, 100_002} <= set(rows)


# matplotlib brings a font with the first of these, though not its usual one.
@pytest.mark.parametrize("name", ["ⓐ", "模型", "वाहन"])
def test_a_name_in_another_script_has_no_boxes(name):
    if name != "ⓐ" and not _family_with(name[0]):
        pytest.skip(f"no font here has {name}")

    def missing(prepare):
        figure = Figure()
        add_legend(figure, figure.subplots().plot([0, 1]), [name])
        with warnings.catch_warnings(record=True, action="always") as caught:
            prepare(figure).savefig(io.BytesIO(), dpi=20)
        return [each for each in caught if "missing from" in str(each.message)]

    assert missing(lambda figure: figure) and not missing(fit_fonts)


def test_a_sweep_marks_the_points_that_lost_the_guarantee():
    plan = plan_sweep("consensus", {"sweep.seeds": 2}, {"stop_time": [1, 2, 3, 4]})
    good = {"status": "complete", "packets": 9, "guarantee_level": "proved"}
    outcomes = dict.fromkeys(plan.runs, good) | {
        3: good | {"guarantee_level": "none", "broken_assumption": "no packet is lost"},
        4: good | {"guarantee_level": "timing only", "broken_assumption": None},
    }
    figure = sweep_figure(plan, outcomes)
    _, hollow, ringed = figure.axes[0].collections
    assert hollow.get_offsets().tolist() == [[2, 9], [3, 9]]
    assert ringed.get_offsets().tolist() == [[2, 9]]
    assert "ringed: guarantee lost" in [text.get_text() for text in figure.legends[0].texts]
