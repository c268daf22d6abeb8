"""Designs for the user's own clock, delay, bus, accuracy and error."""

import numpy as np
import pytest

from petc_master import InputError, load, simulate
from petc_master.etm.design import design_trigger
from petc_master.results.analysis.performance import measure
from petc_master.results.result import record_of
from petc_master.scenario.triggers import DynamicTrigger
from petc_master.studies.synthesis.design import synthesise
from petc_master.studies.synthesis.tuning import longest_tau_mad, retuned
from petc_master.studies.validation.suite import validate
from tests.support import ENGINES, pair
from tests.synthesis.at_the_bounds import assert_u_never_rises
from tests.synthesis.support import designed, largest_rise, one_loop, run, written

SERVO = {"A": [[0, 1], [0, -2]], "E": [0, 1]}


def delayed(delay, **synthesis):
    document = one_loop(
        law="-4 * own.y", parameters=SERVO, clock={"kind": "periodic", "period": 0.002}
    )
    document["network"]["delay"] = {"kind": "constant", "value": delay}
    return document | {"synthesis": synthesis}


@pytest.mark.parametrize("share", [0.1, 0.6, 0.98])
def test_no_random_tuning_beats_the_one_that_is_searched(share):
    def times(trigger):
        design = design_trigger(DynamicTrigger.model_validate(trigger), 1, 1)
        return design.tau_mad_bound / 1e9, design.tau_max / 1e9

    base = {"kind": "dynamic", "gamma": 7.0, "mu": 0.5}
    wanted = share * longest_tau_mad(base)
    tau_mad, tau_max = times(retuned(base, wanted, 0.0))
    assert tau_mad >= wanted
    for lambda_, phi1, ratio in np.random.default_rng(0).uniform(0.01, 0.99, (400, 3)):
        phi1 = 10 ** (2 * phi1 - 1)
        tuning = {"lambda": lambda_, "epsilon": 1, "phi1": phi1, "phi0": phi1 / lambda_**ratio}
        other = times(base | tuning)
        assert min(other) <= 1.01 * longest_tau_mad(base)
        assert other[0] < wanted or other[1] <= 1.03 * tau_max


def test_the_tuning_gives_way_first_then_kappa_and_the_network_last(tmp_path):
    usual = designed(tmp_path, delayed(0))[0]
    longest = longest_tau_mad(usual.timing.designs["a"].spec.model_dump())
    for factor, changes in ((0.9, ["λ, ε"]), (1.0, ["κ gave", "λ, ε"]), (2, ["λ, ε", "the delay"])):
        delay = round(factor * longest, 4)
        synthesis, path = designed(tmp_path, delayed(delay))
        notes = [note for note in synthesis.notes if "nothing feeds" not in note]
        assert [note[: len(words)] for note, words in zip(notes, changes, strict=True)] == changes
        assert delay > 3 * usual.timing.designs["a"].tau_mad / 1e9
        assert (load(path).spec.network.delay.value == delay) == (factor < 2)
        assert load(path).spec.agents["a"].clock.period == 0.002
        assert_u_never_rises(path, 0)


def test_kappa_gives_way_to_a_gain_near_the_least(tmp_path):
    def design(**keys):
        document = one_loop(parameters=SERVO, signals={"v": "sin(t)"})
        return designed(tmp_path, document | {"synthesis": {"rho": 1, "l2_gain": 1.01} | keys})[0]

    assert design().l2_gain == 1.01 and design().proof.solved.kappa > 0
    with pytest.raises(InputError, match="no gain below") as refusal:
        design(kappa=0.2)
    assert "leave kappa out" in refusal.value.remedy


def test_a_design_for_a_slow_bus_keeps_the_clocks(tmp_path):
    medium = {"network.medium": {"kind": "can", "bit_rate": 125_000}}
    synthesis = synthesise("consensus", medium)
    assert not synthesis.timing.violations
    assert all(each.tau_masp == 1e7 for each in synthesis.timing.designs.values())
    assert run(written(synthesis, tmp_path), stop_time=1).summary["guarantee"]["level"] == "proved"


@pytest.mark.parametrize("engine", ENGINES)
def test_slack_ends_the_traffic_at_rest_within_the_distance_that_is_stated(engine):
    def at_rest(slack):
        scenario = load(
            pair() | {"stop_time": 12.0},
            {"defaults.trigger.slack": slack, "defaults.trigger.decay": 3},
        )
        result = simulate(scenario, engine=engine)
        return result, result.samples[result.samples.time > 7]

    (result, late), (_, without) = at_rest(1e-8), at_rest(0)
    assert late.sent.sum() < without.sent.sum() / 3
    # Two agents with δ = 0.05 and a = 0.1: √(2e-8 / 0.045).
    assert result.summary["guarantee"]["basis"].endswith("at most 0.000667")
    assert np.sqrt(2) * np.ptp(late.y) < 0.000667
    assert not [
        name for name, each in validate([record_of(result)]).items() if each.outcome == "FAIL"
    ]


def test_a_wanted_accuracy_sets_the_slack_and_quiets_a_loop_under_load(tmp_path):
    def settled(**synthesis):
        document = one_loop(law="-4 * own.y", parameters=SERVO) | {"stop_time": 30.0}
        result = run(designed(tmp_path, document | {"synthesis": {"kappa": 0} | synthesis})[1])
        return result, result.samples[result.samples.time > 20]

    (result, late), (_, without) = settled(accuracy=0.01), settled()
    assert result.summary["guarantee"]["basis"].endswith("at most 0.01")
    assert late.y.abs().max() < 0.01 and largest_rise(result) < 1e-12
    assert late.sent.sum() < without.sent.sum() / 3


def test_the_search_lowers_the_traffic_and_keeps_the_error(tmp_path):
    def figures(**synthesis):
        document = pair() | {"stop_time": 2.0, "synthesis": synthesis}
        document["defaults"] |= {"clock": {"kind": "periodic", "period": 0.01}}
        document["defaults"]["trigger"] = {"kind": "dynamic", "decay": 20}
        result = run(designed(tmp_path, document)[1])
        assert result.summary["guarantee"]["level"] == "proved"
        return result.summary["transmissions"], measure(record_of(result).history).integrated_error

    usual = figures()
    found = figures(max_error=1.1 * usual[1])
    assert found[0] < usual[0] and found[1] <= 1.1 * usual[1]
    with pytest.raises(InputError, match=r"max_error: no tuning .* the least is"):
        figures(max_error=0.1 * usual[1])
