"""The Modelica Association's Reference FMUs, against FMPy's own simulation of them."""

import fmpy
import numpy as np
import pytest

from petc_master.ticks import to_ticks
from tests import third_party
from tests.plants import hooked
from tests.plants.support import exact, final, opener

NAMES = ["BouncingBall", "Dahlquist", "Stair", "VanDerPol", "Feedthrough"]
MODELS = [(name, version) for name in NAMES for version in (2, 3)] + [("StateSpace", 3)]
START_VALUES = {"Feedthrough": {"Float64_continuous_input": 1.5, "Int32_input": -4}}
STOP, INTERVAL = 4.0, 0.25


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
@pytest.mark.parametrize(("name", "version"), MODELS)
def test_it_matches_fmpy(name, version, interface):
    model, start_values = third_party.fmu(name, version), START_VALUES.get(name, {})
    is_exchange = interface == "model-exchange"
    theirs = fmpy.simulate_fmu(
        model,
        fmi_type="ModelExchange" if is_exchange else "CoSimulation",
        stop_time=STOP,
        # FMPy wants a multiple of a declared inner step.
        output_interval=INTERVAL if is_exchange else 1.0,
        relative_tolerance=1e-10,
        start_values=start_values,
    )
    # At an event FMPy records twice; the last record is the one after it.
    rows = {round(row["time"], 9): row for row in theirs}
    times = [time for time in rows if time % INTERVAL == 0]
    with opener(STOP) as open_plant:
        keys = {"interface": interface, "tolerance": 1e-10, "trial": False}
        plant = open_plant(model, parameters=start_values, **keys)
        names = [output.name for output in plant.layout.numbers("output")]
        names = [each for each in names if each.partition("[")[0] in theirs.dtype.names]
        columns = dict.fromkeys(each.partition("[")[0] for each in names)
        read = plant.reader(names)
        plant.start()
        for time in times:
            plant.advance(to_ticks(time))
            expected = np.hstack([rows[time][column] for column in columns]).astype(float)
            closeness = 1e-6 if is_exchange else 1e-12
            assert read() == pytest.approx(expected, rel=closeness, abs=closeness), time
    assert names and len(times) >= 5


def test_parameters_outlast_an_fmu_that_resets_them_as_it_is_set_up(tmp_path, open_plant):
    """As 20-sim's do. FMPy sets them after that call, too."""
    renamed = """int fmi2SetupExperiment(Fmu *m, int has, double tolerance, double start, int stops,
                                         double stop) { return m->v[A] = 1, m->stop = stop, OK; }
    #define fmi2SetupExperiment unused"""
    plant = open_plant(hooked.build(tmp_path, top=renamed), parameters={"a": 3}, trial=False)
    assert final(plant, [to_ticks(1)]) == pytest.approx(exact(1, a=3))
