"""The trial counts work, so a slow computer finds what a fast one does, or else fails."""

import re

import psutil
import pytest

from petc_master import InputError
from petc_master.plants.processes.child import Child
from petc_master.plants.trials import running
from tests.plants.hooked import EULER, agent, build, ends, said, simulate
from tests.plants.support import exact
from tests.support import ROOT, cosim

# The same binary is slow where the environment says so.
DAWDLE = 'if (getenv("DAWDLE") && m->count++ % 100 == 0) usleep(3000)'


def from_an_empty_cache(monkeypatch, folder):
    monkeypatch.setattr(running, "cache_folder", lambda _: folder)
    folder.mkdir()


@pytest.mark.parametrize(("budget", "is_cut_short"), [(0.08, True), (0.15, False)])
def test_a_slow_fmu_under_slow_clocks_gets_the_same_steps(
    tmp_path, monkeypatch, budget, is_cut_short
):
    model = build(tmp_path / "fmu", step=f"{DAWDLE}; {EULER}")
    found = []
    for name in ("quick", "slow"):
        from_an_empty_cache(monkeypatch, tmp_path / name)
        result = simulate(agent(model, trial_budget=budget), stop_time=0.1)
        (record,) = (tmp_path / name).iterdir()
        found.append((said(result), ends(result), record.name, record.read_text()))
        monkeypatch.setenv("DAWDLE", "1")
        monkeypatch.syspath_prepend(ROOT / "tests" / "slow_clocks")
        monkeypatch.setattr(running, "Child", Child)
    assert found[0] == found[1]
    assert ("raise trial_budget" in found[0][0]) == is_cut_short


def test_sets_of_parameters_share_one_budget_whatever_is_cached(tmp_path):
    model = build(tmp_path, step=EULER)
    agents = [agent(model, trial_budget=0.8, parameters={"a": a}) for a in (1, 2, 3)]
    first, again = (simulate(*agents, stop_time=0.1) for _ in range(2))
    assert "r: its steps come from trials with other parameters" in said(first)
    assert (said(first), ends(first)) == (said(again), ends(again))


@pytest.mark.parametrize("delay", ["pause()", "usleep(50000)"], ids=["hangs", "crawls"])
def test_a_trial_that_gets_nowhere_fails_with_a_remedy_that_works(tmp_path, monkeypatch, delay):
    monkeypatch.setattr(running, "Child", Child)
    before = psutil.Process().children()
    # Only the trial leaves the input alone for so long.
    model = build(tmp_path, step=f"if (m->v[U] != 5 && t > 0.01) {delay}; flow(m, h)")
    keys = {"control": {"u": "5"}}
    with pytest.raises(InputError, match="hangs in its trial, or is too slow") as refusal:
        simulate(agent(model, timeout=1, **keys))
    assert psutil.Process().children() == before
    budget = float(re.search(r"trial_budget = ([0-9.]*[0-9])", str(refusal.value))[1])
    result = simulate(agent(model, trial_budget=budget, **keys))
    assert ends(result) == pytest.approx([exact(1, u=5)]) and "is not known" in said(result)


def test_check_takes_the_budget_and_reports_a_hang(tmp_path):
    short = cosim("check", build(tmp_path / "a", step=EULER), "--budget", 0.05)
    assert short.exit_code == 1 and "raise trial_budget" in short.stdout
    hung = cosim("check", build(tmp_path / "b", step="pause()"), "--timeout", 1)
    assert hung.exit_code == 1 and "hangs in its trial" in hung.stdout


def test_an_fmu_that_hangs_once_it_is_at_rest_is_kept_moving(tmp_path):
    """The Open Simulation Platform's Wheel crawls there."""
    step = "if (h > 1e-3 && fabs(m->v[U] - 20 * m->v[Y]) < 1e-13) pause(); flow(m, h); m->v[Z] += h"
    model = build(tmp_path, begin="m->v[A] = 20", step=step)
    agents = [agent(model, control={"u": "t"})] * 2
    assert "do not depend on the step" in said(simulate(*agents, stop_time=4))
