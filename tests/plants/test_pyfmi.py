import importlib.util

import pytest

from petc_master.errors import InputError, PlantError
from petc_master.plants.stepping import imported
from tests import third_party
from tests.plants.support import exact, final, irregular

HAS_PYFMI = importlib.util.find_spec("pyfmi") is not None
needs_pyfmi = pytest.mark.skipif(not HAS_PYFMI, reason="PyFMI is absent; it comes from conda-forge")
INTERFACES = pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])


@needs_pyfmi
@INTERFACES
@pytest.mark.parametrize(
    ("model", "output", "inputs"),
    [
        (("Mass_Damper",), "y", {"f": 1.0}),
        (("BouncingBall", 2), "h", {}),
        (("Stair", 2), "counter", {}),
    ],
)
def test_it_agrees_with_fmpy(open_plant, monkeypatch, interface, model, output, inputs):
    monkeypatch.setattr(imported, "importer_library", lambda: "both are to have the same solver")
    keys = {"interface": interface, "max_step": 1e-4, "trial": False}
    ours, theirs = (
        final(
            open_plant(third_party.fmu(*model), backend=b, **keys), irregular(1), output, **inputs
        )
        for b in ("fmpy", "pyfmi")
    )
    assert theirs == ours


@needs_pyfmi
@INTERFACES
def test_an_error_carries_the_fmus_message(quirky, open_plant, interface):
    model = quirky("error", model_exchange=True)
    plant = open_plant(model, backend="pyfmi", interface=interface, trial=False)
    with pytest.raises(PlantError, match="the tank is empty"):
        final(plant, irregular(1))


@needs_pyfmi
def test_trials_isolation_and_private_copies_work_with_it(quirky, open_plant):
    plants = {
        a: open_plant(quirky("global"), backend="pyfmi", parameters={"a": a}, isolate=a == 3)
        for a in (1, 2, 3)
    }
    for a, plant in plants.items():
        assert final(plant, irregular(1)) == pytest.approx(exact(1, a=a))


def test_it_is_only_for_fmi_2(quirky, open_plant):
    with pytest.raises(InputError, match="backend: PyFMI is used only for FMI 2"):
        open_plant(quirky(version=3), backend="pyfmi")


@pytest.mark.skipif(HAS_PYFMI, reason="PyFMI is installed")
def test_its_absence_says_where_to_get_it(quirky, open_plant):
    with pytest.raises(InputError, match="conda-forge"):
        open_plant(quirky(), backend="pyfmi")
