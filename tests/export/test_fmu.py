"""An agent's FMU under FMPy."""

import ctypes
import itertools
import tempfile
import zipfile

import fmpy
import numpy as np
import pytest
from fmpy import fmi2
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import petc_master
from petc_master.engine.timing import plan_timing
from petc_master.export.agent import exported_agent
from petc_master.export.fmu import End, wires, write_fmu
from petc_master.toolchain import fmi_headers
from tests.export.support import build
from tests.support import LAW, of, pair

STEP, START = 0.002, 5.0


class Instance:
    def __init__(self, path):
        description = fmpy.read_model_description(path)
        self._references = {each.name: each.valueReference for each in description.modelVariables}
        folder = fmpy.extract(path, tempfile.mkdtemp(dir=path.parent))
        self.said, self._callbacks = [], fmi2.fmi2CallbackFunctions()
        self._callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(lambda *a: self.said.append(a[-1]))
        model = description.coSimulation.modelIdentifier
        self.fmu = fmi2.FMU2Slave(
            guid=description.guid, modelIdentifier=model, unzipDirectory=folder
        )
        self.fmu.instantiate(callbacks=self._callbacks)
        self.fmu.setupExperiment(startTime=START)
        self.fmu.enterInitializationMode()

    def __getitem__(self, name):
        return self.fmu.getReal([self._references[name]])[0]

    def __setitem__(self, name, value):
        self.fmu.setReal([self._references[name]], [value])


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """b has a self link, and samples at every second step."""
    document = pair() | {"start_time": START, "stop_time": START + 1}
    document["network"] |= {"arcs": [["b", "b"]], "delay": {"kind": "constant", "value": STEP}}
    document["defaults"]["clock"] = {"kind": "periodic", "period": STEP}
    document["agents"]["a"]["control"] = {"u": f"{LAW} + 0.1 * sin(3 * t) / (local.x - 7)"}
    document["agents"]["a"]["record"] = ["x"]
    document["agents"]["b"]["clock"] = {"period": 2 * STEP}
    scenario, folder = petc_master.load(document), tmp_path_factory.mktemp("fmus")
    agents = [exported_agent(plan_timing(scenario), name) for name in "ab"]
    for agent in agents:
        write_fmu(agent, folder / f"{agent.name}.fmu")
    return scenario, agents, folder


def test_a_master_that_applies_u_at_once_gets_the_engines_run(exported):
    scenario, agents, folder = exported
    fmus, x = {name: Instance(folder / f"{name}.fmu") for name in "ab"}, {"a": 1.0, "b": -1.0}
    connections = [wire for agent in agents for wire in wires(agent) if wire.target.kind == "agent"]
    assert [wire.target for wire in wires(agents[1]) if wire.target.kind == "plant"] == [
        End("plant", "b", "u")
    ]

    def exchange():
        for wire in connections:
            source, target = wire.source, wire.target
            value = fmus[source.owner][source.variable] if source.kind == "agent" else None
            fmus[target.owner][target.variable] = x[source.owner] if value is None else value

    exchange(), exchange()
    rows = {name: [] for name in fmus}
    for each in fmus.values():
        each.fmu.exitInitializationMode()
    for count in range(501):
        exchange()
        for name, each in fmus.items():
            each.fmu.doStep(START + count * STEP, STEP)
            rows[name].append([each[key] for key in ("sent_count", "eta", "control.u", "flags")])
            x[name] += STEP * each["control.u"]

    result = petc_master.simulate(scenario)
    for name, stride in (("a", 1), ("b", 2)):
        count, eta, u, flags = np.array(rows[name])[::stride].T
        expected = of(result, name)
        assert count.tolist() == expected.sent.cumsum().tolist()
        assert count[-1] > 3
        assert not flags.any()
        np.testing.assert_allclose([eta, u], [expected.eta, expected.u], atol=1e-11)


def test_it_can_go_back_warns_of_a_long_step_and_fails_where_a_law_does(exported):
    a = Instance(exported[2] / "a.fmu")
    a["measured.y"], a["received.b.y"] = 1, 0
    a.fmu.exitInitializationMode()
    a.fmu.doStep(START, 3 * STEP)
    state = a.fmu.getFMUstate()
    a.fmu.doStep(START + 3 * STEP, STEP)
    assert (a["flags"], a["eta"] > 0) == (1, True)
    assert a.said == [b"a sampling gap is longer than tau_MASP"]
    a.fmu.setFMUstate(state)
    assert (a["flags"], a["eta"]) == (0, 0)
    a["measured.x"] = 7
    with pytest.raises(FMICallException):
        a.fmu.doStep(START + 3 * STEP, STEP)
    assert b"no valid value" in a.said[-1]


def test_it_is_safe_until_its_sender_starts_and_sees_a_restart_and_a_death(exported):
    b, times = Instance(exported[2] / "b.fmu"), itertools.count(START, 2 * STEP)

    def u_after(steps, count, value):
        b["received_count.a"], b["received.a.y"] = count, value
        for time in itertools.islice(times, steps):
            b.fmu.doStep(time, 2 * STEP)
        return b["control.u"]

    b["measured.y"], b["safe.u"] = 300, 0.5
    b.fmu.exitInitializationMode()
    assert (b["control.u"], u_after(100, 0, 0)) == (0.5, 0.5)
    assert [u_after(1, count, 300 + count) for count in (1, 2, 3)] == [1, 2, 3]
    # While the sender is down, its wires are 0.
    assert (u_after(100, 0, 0), u_after(1, 1, 307), b["flags"]) == (3, 7, 4)
    before = b["sent_count"]
    assert (u_after(2600, 1, 307), b["flags"], b["sent_count"] - before) == (7, 4 + 128, 2)
    assert b.said[-1] == b"a sender has left out two heartbeats"


def test_a_count_that_is_held_at_0_does_not_keep_the_values_out(exported):
    b = Instance(exported[2] / "b.fmu")
    b["measured.y"], b["received_count.a"] = 3, 0
    b.fmu.exitInitializationMode()
    for step, value in enumerate((5, 0)):
        b["received.a.y"] = value
        b.fmu.doStep(START + step * 2 * STEP, 2 * STEP)
        assert b["control.u"] == value - 3


def test_it_is_valid_and_its_sources_build(exported, tmp_path):
    path = exported[2] / "b.fmu"
    assert validate_fmu(str(path)) == []
    assert "inside the model" in fmpy.read_model_description(path).description
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path)
    options = "-isystem", fmi_headers(), "-shared", "-fPIC", "-DFMI2_OVERRIDE_FUNCTION_PREFIX"
    library = ctypes.CDLL(build(tmp_path / "sources", *options, "fmu.c"))
    assert (hasattr(library, "fmi2DoStep"), hasattr(library, "b_sample")) == (True, False)
