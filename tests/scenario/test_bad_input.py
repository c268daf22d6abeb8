"""Exit code 2, and a few lines that name the file, the key and the remedy."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from petc_master import InputError, load
from petc_master.engine.timing import plan_timing
from petc_master.locations import shipped_scenarios
from petc_master.scenario.documents import read_document
from tests.support import cosim, pair

CASES = {
    "stop_tme=3": "stop_tme: unknown key|Did you mean 'stop_time'",
    "defaults.trigger.lamda=0.2": "defaults.trigger.lamda|Did you mean 'lambda'",
    "agents.a2.paramters.x0=1": "agents.a2.paramters|Did you mean 'parameters'",
    "agents.a9.parameters.x0=1": "no 'a9' to change",
    "agents.a2.parameters.xo=1": "agents.a2.parameters|xo|x0",
    "defaults.clock.kind=unifrom": "defaults.clock|Did you mean 'uniform'",
    "defaults.model=Integrater": "defaults.model|Did you mean 'Integrator'",
    "defaults.model=missing.fmu": "defaults.model|missing.fmu",
    "defaults.outputs={y='yy'}": "defaults.outputs|no variable 'yy'|Did you mean 'y'",
    "defaults.control={x0='1'}": "defaults.control.x0|not as input",
    "defaults.control.u=-own.z": "defaults.control.u|own.z",
    "defaults.control.u=other.y": "defaults.control.u|outside sum",
    "defaults.control.u=own.y^2": "defaults.control.u|x**2",
    "defaults.control.u=local.x": "defaults.control.u|record",
    "defaults.record={time='y'}": "'time' is also a column|alias",
    "defaults.record=['y']": "more than once",
    "network.edges=[['a1','b7']]": "network.edges|unknown agent 'b7'",
    "network.edges=[['a1','a2'],['a2','a1']]": "given twice",
    "network.edges=[['a1','a2']]": "not connected|Add an edge",
    "network.edges=['a1']": "network.edges[0]|pair",
    "network.delay={kind='constant',value=0.02}": "network.delay|τ_MAD|at most|guarantee = false",
    "network.delay={kind='constant',value=-1}": "network.delay.value|-1",
    "network.outages=[[2,1]]": "network.outages[0]|does not end",
    "agents.a1.trigger.tau_miet=0.2": "agents.a1.trigger.tau_miet|τ_MIET ≤ τ_max − τ_MASP|0.1101",
    "agents.a1.trigger.tau_mad=0.02": "agents.a1.trigger.tau_mad|at most 0.01615",
    "agents.a1.trigger.tau_masp=0.005": "agents.a1.trigger.tau_masp|at least 0.01",
    "agents.a1.trigger={kind='dynamic'}": "agents.a1.trigger|'gamma' and 'mu'",
    "agents.a1.trigger={kind='every_sample'}": "network.delay.max|seconds",
    "defaults.trigger.phi0=50": "defaults.trigger.phi0|at most 10",
    "defaults.trigger.a=0.4": "defaults.trigger.a|a < 0.333",
    "defaults.trigger.lambda=1": "defaults.trigger.lambda|less than 1",
    "defaults.clock.max=0.5": "defaults.clock|τ_MASP",
    "defaults.clock.min=0.5": "defaults.clock|above max",
    "defaults.clock={kind='periodic',period=1e-10}": "defaults.clock.period|one tick",
    "defaults.clock={kind='periodic'}": "defaults.clock.period|missing",
    "defaults.clock={kind='replay',file='no.csv'}": "defaults.clock.file|no.csv",
    "stop_time=nan": "stop_time|finite",
    "stop_time=inf": "stop_time|finite",
    "stop_time=0": "stop_time|greater",
    "stop_time=true": "stop_time|number",
    "stop_time=1e30": "stop_time|less than",
    "seed=-1": "seed",
    "agents.a1.parameters.x0=nan": "agents.a1.parameters.x0|finite",
    "agents.a1.parameters.x0={formula='1/(i-1)'}": "agents.a1.parameters.x0|no finite value",
    "agents.a1.count=1000000000": "100000 agents",
    "agents.a1.plant=nowhere": "agents.a1.parameters|shared plant",
    "certificate.V=a1.y**2": "certificate|[coupling]",
    "certificate.V=sum(a1.y**2)": "certificate.V|no agents to run over",
    "defaults.references.r=sum(t)": "defaults.references.r|no agents to run over",
    "certificate.V=1": "certificate.V|reads no variable",
    "defaults.outputs=y": "defaults.outputs|list",
    "defaults.clock=periodic": "defaults.clock|kind =",
    "defaults.trigger={kind='every_sample'}": "tau_miet|for the kind 'every_sample'",
    "performance.z=a77.y": "performance.z|Did you mean 'a7'",
    "coupling.connections=[['a1.y','a2.u']]": "coupling|'step' and 'tolerance'",
}


@pytest.mark.parametrize("assignment", CASES)
def test_refusal(tmp_path, assignment):
    done = cosim("run", "consensus", "--set", assignment, "-o", tmp_path / "out")
    assert done.exit_code == 2
    for text in ["consensus.toml", *CASES[assignment].split("|")]:
        assert text in done.stderr
    assert 2 <= len(done.stderr.splitlines()) <= 4
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"stop_time = 1,5", "line 1"),
        (b"", "stop_time: is missing"),
        (b"stop_time = 1", "no agent"),
        (b"x = " + b"[" * 100_000, "deeply nested"),
        (b"[" + b"agents." * 200 + b"a]", "deeply nested"),
        (b"a." * 30_000 + b"a = 1", "deeply nested"),
        (b"stop_time: 2\nagents:\n", "is YAML"),
        (b'{"stop_time": 1,}', "not valid JSON"),
        (b'{"stop_time": 1, "stop_time": 2}', "given twice"),
        (b'{"a":' * 100_000, "deeply nested"),
        (b"stop_time = " + b"9" * 5000, "TOML"),
        (b"#" * (17 * 2**20), "16 MiB"),
        (bytes(range(256)), "not text"),
        (b'stop_time = 1\n[agents."\\u001b[2J"]', "cannot be a name"),
        (b'"\\u001b[2J" = 1', "\\x1b[2J: unknown key"),
    ],
    ids=range(15),
)
def test_bad_file(tmp_path, content, message):
    (tmp_path / "s.toml").write_bytes(content)
    done = cosim("design", tmp_path / "s.toml")
    assert done.exit_code == 2 and message in done.stderr and "s.toml" in done.stderr


def test_unknown_scenario_gets_a_suggestion():
    assert "Did you mean 'consensus'" in cosim("run", "concensus").stderr


def test_defaults_merge_key_by_key_unless_the_kind_differs():
    document = pair()
    document["defaults"]["parameters"] = {"kind": 1, "x0": 2}
    document["agents"] = {
        "a": {"clock": {"max": 0.002}, "parameters": {"kind": 3}},
        "b": {"clock": {"kind": "periodic", "period": 0.1}},
        "c": {"count": 2, "parameters": {"x0": {"min": 5, "max": 6}}},
        "c2": {"clock": {"min": 0.004}},
    }
    resolved = load(document).to_dict()
    agents, plants = resolved["agents"], resolved["plants"]
    assert (agents["a"]["clock"]["min"], agents["a"]["clock"]["max"]) == (0.001, 0.002)
    assert "min" not in agents["b"]["clock"]
    assert plants["a"]["parameters"] == {"kind": 3, "x0": 2}
    assert [agents[name]["clock"]["min"] for name in ("c1", "c2")] == [0.001, 0.004]
    assert 5 < plants["c1"]["parameters"]["x0"] != plants["c2"]["parameters"]["x0"] < 6
    assert load(resolved).to_dict() == resolved


def test_values_from_python_need_no_conversion(tmp_path):
    overrides = {
        "seed": np.int64(3),
        "stop_time": np.float32(2),
        "defaults.model": tmp_path / "M.mo",
    }
    resolved = load(pair(), overrides | {"network.outages": np.array([[1, 2]])}).to_dict()
    assert (resolved["seed"], resolved["stop_time"]) == (3, 2)
    assert resolved["plants"]["a"]["model"] == str(tmp_path / "M.mo")


def _places(value, path=()):
    items = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    for key, inner in items:
        yield (*path, key)
        yield from _places(inner, (*path, key))


WORDS = (
    "kind uniform periodic replay auto a1 a1.y y u count plant file min max ring dynamic formula"
)
WORD = st.sampled_from(WORDS.split()) | st.text(max_size=5)
VALUE = st.recursive(
    st.booleans() | st.integers(-3, 30) | st.integers(10**6) | st.floats() | WORD | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORD, inner, max_size=3),
    max_leaves=5,
)


@pytest.mark.parametrize("name", shipped_scenarios())
@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_any_change_loads_or_is_refused_in_words(name, data):
    document = copy.deepcopy(read_document(shipped_scenarios()[name]))
    *path, key = data.draw(st.sampled_from(list(_places(document))))
    table = document
    for part in path:
        table = table[part]
    table[data.draw(st.just(key) | WORD) if isinstance(table, dict) else key] = data.draw(VALUE)
    try:
        scenario = load(document)
        plan_timing(scenario).check()
    except InputError as error:
        assert error.file and error.problem
    else:
        assert load(scenario.to_dict()).to_dict() == scenario.to_dict()
