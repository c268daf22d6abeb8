"""FMUs from other tools give the same results and the same messages in both engines."""

import pandas as pd
import pytest

from petc_master import RunError
from tests import third_party
from tests.support import ENGINES, observer, run

CLOCK = {"kind": "uniform", "min": 0.001, "max": 0.01}


def outcomes(agents, overrides=None):
    results = []
    for engine in ENGINES:
        try:
            results.append(run({"stop_time": 0.5, "agents": agents}, overrides, engine=engine))
        except RunError as error:
            results.append(error.result)
    python, compiled = results
    pd.testing.assert_frame_equal(python.samples, compiled.samples, rtol=1e-12)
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
