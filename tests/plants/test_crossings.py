"""Model exchange of another tool: no pulse of a switch is lost, and declared nominals count."""

import math
from pathlib import Path

import pytest

from petc_master.plants.stepping import imported
from tests.plants import hooked
from tests.plants.support import final, irregular, notes

SECOND = 10**9
CREST = "sin(100 * M_PI * m->time) - 0.95"
CRESTS_PER_SECOND = math.acos(0.95) / math.pi
INDICATOR = """static double indicator(Fmu *m) {{ return {}; }}
int fmi2GetEventIndicators(Fmu *m, double *z, size_t n) {{ return *z = indicator(m), OK; }}"""


@pytest.fixture(params=["importer", "python"])
def opened(request, monkeypatch, tmp_path, open_plant):
    if request.param == "python":
        monkeypatch.setattr(imported, "importer_library", lambda: "there is no compiler")

    def open_with(rate, changes, keys, version=2, **hooks):
        get = f"if (references[i] == SLOPE) m->v[SLOPE] = {rate};"
        model = hooked.build(tmp_path / "fmu", version, get=get, xml={"exchange": True}, **hooks)
        description = Path(model, "modelDescription.xml")
        text = description.read_text()
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        description.write_text(text)
        return open_plant(model, trial=False, **keys)

    return open_with


def valve(opened, indicator, tool="other"):
    """y counts the time for which the indicator is positive."""
    return opened(
        "m->whole",
        {"guid=": f'generationTool="{tool}" numberOfEventIndicators="1" guid='},
        {"parameters": {"y0": 0}},
        top=INDICATOR.format(indicator),
        event="m->whole = indicator(m) > 0",
    )


def every(seconds):
    return range(0, SECOND + 1, round(seconds * SECOND))


@pytest.mark.parametrize("ticks", [every(0.02), every(0.1), every(1), irregular(1)], ids=len)
def test_every_crest_counts_wherever_the_samples_fall(opened, ticks):
    assert final(valve(opened, CREST), ticks) == pytest.approx(CRESTS_PER_SECOND, rel=1e-9)


def test_looking_ahead_loses_no_pulse_of_a_sign(opened):
    plant = valve(opened, "cos(26.5 * m->time) > cos(0.053) ? 1 : -1", "OpenModelica")
    assert final(plant, every(0.01)) == pytest.approx(0.002 + 4 * 0.004, rel=1e-9)
    plant.close()
    assert "pulse" not in notes(plant)


@pytest.mark.parametrize("opened", ["importer"], indirect=True)
def test_a_sign_is_looked_at_as_often_as_its_pulses_need(opened):
    plant = valve(opened, f"{CREST} > 0 ? 1 : -1")
    assert final(plant, every(0.1)) == pytest.approx(CRESTS_PER_SECOND, rel=1e-9)


@pytest.mark.parametrize("opened", ["importer"], indirect=True)
def test_a_pulse_of_a_sign_that_was_met_by_luck_is_reported(opened):
    plant = valve(opened, "fabs(m->time - 0.9) < 1e-5 ? 1 : -1")
    assert final(plant, every(0.1)) == pytest.approx(2e-5, rel=1e-6)
    plant.close()
    assert "a pulse of 2e-05 s" in notes(plant) and "max_step" in notes(plant)


Y = 'name="y" valueReference="3" causality="output"'
TYPES = (
    '<TypeDefinitions><SimpleType name="Q"><Real nominal="1e-18"/></SimpleType></TypeDefinitions>'
)


@pytest.mark.parametrize(
    ("version", "changes"),
    [
        (2, {f"{Y}><Real ": f'{Y}><Real nominal="1e-18"'}),
        (2, {f"{Y}><Real ": f'{Y}><Real declaredType="Q"', "<ModelV": f"{TYPES}<ModelV"}),
        (3, {Y: f'{Y} nominal="1e-18"'}),
    ],
    ids=["FMI 2", "on its type", "FMI 3"],
)
def test_a_declared_nominal_counts_where_the_fmu_answers_one(opened, version, changes):
    plant = opened("5e-17 * cos(50 * m->time)", changes, {"parameters": {"y0": 0}}, version)
    assert final(plant, every(0.5)) * 1e18 == pytest.approx(math.sin(50), abs=1e-6)


@pytest.mark.parametrize("vent", ["1e6 * (1 - m->v[U])", "1e12 * (1 - m->v[U])"])
def test_no_state_freezes_once_a_stiff_phase_is_over(opened, vent):
    plant = opened(f"5 - {vent} * (m->v[Y] - 1e5)", {}, {"parameters": {"y0": 1e5}})
    read, write = plant.reader(["y"]), plant.writer(["u"])
    plant.start()
    for tick in every(0.01):
        plant.advance(tick)
        write([float(tick >= SECOND // 2)])
    assert read()[0] - 1e5 == pytest.approx(2.5, abs=1e-4)
