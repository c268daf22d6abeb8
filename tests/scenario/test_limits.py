"""What is too large is refused before it takes the memory, and what is huge is announced."""

import json
import tomllib

import pytest

from petc_master import InputError, load
from petc_master.engine.timing import plan_timing
from petc_master.engine.workload import warn_if_enormous
from petc_master.plants.coupling.extrapolation import grid_rule
from petc_master.scenario import loading
from petc_master.scenario.documents import parse_toml
from petc_master.scenario.overrides import parse_assignment
from tests.support import observer, pair

DEEP = "a." * 30_000 + "a"


@pytest.mark.parametrize(
    "text",
    [
        f"{DEEP} = 1",
        f"[{DEEP}]",
        f"[[{DEEP}]]",
        f"x = [{{ {DEEP} = 1 }}]",
        "'a' . \"b\"\t." * 5000 + "a = 1",
        f'x = """a "quoted"""" # it\'s\n{DEEP} = 1',
    ],
    ids=range(6),
)
def test_a_long_dotted_key_never_reaches_the_parser(monkeypatch, text):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(InputError, match="deeply nested"):
        parse_toml(text)
    with pytest.raises(InputError, match="deeply nested"):
        parse_assignment(f"key=1\n{text}")
    with pytest.raises(InputError, match="deeply nested"):
        load(pair(), {f'"a".{DEEP}': 1})


def test_dots_in_texts_and_comments_are_no_keys():
    text = f'a = \'{DEEP}\' # {DEEP}\nb = """\n{DEEP}"""\nc = \'\'\'\n{DEEP}\'\'\'\nd = "\\"{DEEP}"'
    assert parse_toml(text) == tomllib.loads(text)


@pytest.mark.parametrize("topology", [{"kind": "complete"}, {"kind": "random", "degree": 500}])
def test_too_many_links_are_refused_before_the_agents_are_built(monkeypatch, topology):
    monkeypatch.delattr(loading, "spell_out")
    agents = {"a": observer("Integrator", count=100_000)}
    with pytest.raises(InputError, match=r"network\.topology: the graph has \d+ links"):
        load({"stop_time": 1, "network": {"topology": topology}, "agents": agents})


def test_a_scenario_in_json(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(pair() | {"coupling": None}))
    assert load(tmp_path / "s.json").to_dict() == load(pair()).to_dict()


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({}, "86 million exchanges, on the default grid of 0.001 s"),
        ({"coupling.step": 0.002}, "--set coupling.step=0.1"),
        ({"coupling": {"tolerance": 1e-6, "max_step": 0.001}}, "raise coupling.max_step"),
        ({"coupling.step": 1, "agents.p.clock.period": 0.001}, "raise agents.p.clock.period"),
        ({"coupling.step": 1}, ""),
        ({"start_time": 86_000}, ""),
    ],
)
def test_an_enormous_run_is_announced_with_its_key(caplog, overrides, expected):
    agents = {"p": observer("Integrator", period=60)}
    scenario = load({"stop_time": 86_400, "agents": agents}, overrides)
    rule = grid_rule(scenario.spec.coupling, scenario.start, scenario.stop)
    warn_if_enormous(plan_timing(scenario), rule)
    assert expected in caplog.text and len(caplog.records) == bool(expected)
