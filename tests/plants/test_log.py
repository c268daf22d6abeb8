"""An FMU's reason for a failure, and the key `log`."""

import logging

import pytest

from petc_master import InputError, RunError
from tests import third_party
from tests.plants.hooked import agent, build, simulate
from tests.plants.support import final
from tests.support import ENGINES, observer

REASON = "the pressure is negative"
JMODELICA = "".join(f'<Category name="logLevel{k}"/>' for k in range(1, 7))


def pump(folder, version=2, categories=JMODELICA, category="logLevel2", status="ERROR", **xml):
    """It says why it fails only if that category is on."""
    fail = f'if (m->time > 0.5) return say(m, {status}, "{category}", "{REASON}"), ERROR'
    head = f"<LogCategories>{categories}</LogCategories>" if categories else ""
    hooks = {"get": fail} if xml else {"step": f'say(m, OK, "logLevel4", "a step"); {fail}'}
    return build(folder, version, xml={"head": head} | xml, **hooks)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("exchange", [{}, {"exchange": True}])
def test_the_reason_is_shown_however_it_runs(tmp_path, version, exchange):
    model = pump(tmp_path, version, **exchange)
    ways = [(engine, False) for engine in ENGINES] + [("python", True)] * (version == 2)
    for engine, isolate in ways:
        with pytest.raises(RunError, match=f"The FMU says: {REASON}"):
            simulate(agent(model, trial=False, isolate=isolate), engine=engine)


@pytest.mark.parametrize(
    ("categories", "category", "status"),
    [
        ("", "anything", "ERROR"),
        ('<Category name="solver"/>', "solver", "ERROR"),
        ('<Category name="c1" description="Fatal errors"/><Category name="c2"/>', "c1", "ERROR"),
        (JMODELICA, "logLevel3", "WARNING"),
        ("", "anything", "OK"),
    ],
)
def test_the_reason_is_shown_in_any_category(tmp_path, categories, category, status):
    with pytest.raises(RunError, match=REASON):
        simulate(agent(pump(tmp_path, 2, categories, category, status), trial=False))


def test_fmi_1_is_asked_for_its_reason(quirky, open_plant):
    with pytest.raises(RunError, match="only when asked"):
        final(open_plant(quirky("shy", 1), trial=False), [10**9])


def test_the_reason_for_refusing_an_instance_is_shown(tmp_path):
    make = 'return say(m, ERROR, "logLevel2", "no licence"), NULL'
    model = build(tmp_path, make=make, xml={"head": f"<LogCategories>{JMODELICA}</LogCategories>"})
    with pytest.raises(InputError, match="The FMU says: no licence"):
        simulate(agent(model, trial=False))


@pytest.mark.parametrize(
    ("keys", "steps", "ending"),
    [
        ({}, 0, "log = true may show one"),
        ({"log": False}, 0, "log = true may show one"),
        ({"log": ["logLevel4"]}, 52, "a step"),
        ({"log": ["logLevel6"]}, 0, REASON),
        ({"log": True}, 52, REASON),
        ({"log": True, "isolate": True}, 52, REASON),
    ],
)
def test_the_key_chooses_what_it_logs(tmp_path, caplog, keys, steps, ending):
    model = pump(tmp_path, category="logLevel6")
    clock = {"kind": "periodic", "period": 0.0099}
    with pytest.raises(RunError, match=f"{ending}$"):
        simulate(agent(model, trial=False, clock=clock, **keys))
    assert caplog.messages.count("plant 'p' says: a step") == steps


def test_a_category_that_is_not_declared_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"log: .* 'loglevel4'\nDid you mean 'logLevel4'"):
        simulate(agent(pump(tmp_path), log=["loglevel4"]))
    with pytest.raises(InputError, match="true, false or a list of categories"):
        simulate(agent(pump(tmp_path), log="logLevel4"))


@pytest.mark.parametrize("log", [None, True])
def test_a_trace_of_every_call_comes_only_on_request(caplog, log):
    model = str(third_party.fmu("CoupledClutches"))
    with caplog.at_level(logging.INFO):
        simulate(observer(model, [], trial=False, log=log) | {"outputs": {"y": "outputs[1]"}})
    assert any("fmi2DoStep" in message for message in caplog.messages) == bool(log)
