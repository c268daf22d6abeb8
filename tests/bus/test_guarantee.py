"""What a radio and rounded payloads leave of the guarantee."""

import re

import numpy as np
import pytest

from petc_master.results.guarantee import rounding
from petc_master.results.result import record_of
from petc_master.studies.validation.suite import validate
from tests.support import broken, cosim, pair, run


def test_a_radio_is_not_proved_even_where_nothing_went_wrong():
    document = pair() | {"stop_time": 0.5}
    document["network"]["medium"] = {"kind": "ieee802154"}
    guarantee = run(document).summary["guarantee"]
    assert (guarantee["level"], guarantee["broken"]) == ("timing only", [])
    assert "any frame can be lost" in guarantee["basis"]


def test_float32_is_not_proved():
    result = run("consensus_can", {"defaults.payload": "float32", "stop_time": 0.2})
    assert result.summary["guarantee"]["level"] == "timing only"
    assert "payloads are rounded" in result.summary["guarantee"]["basis"]


def test_rounding_raises_u_by_no_more_than_the_guarantee_says(monkeypatch):
    coarse = {"defaults.payload": {"kind": "int8", "scale": 0.1}, "stop_time": 5.0}
    result = run("consensus_can", coarse)
    rate = float(re.search(r"about (\S+) a second", result.summary["guarantee"]["basis"])[1])
    storage = result.storage()
    assert 0.1 * rate * 5 < storage.supplied.iloc[-1] <= rate * 5
    assert np.diff(storage.U).max() > 0.01
    assert validate([record_of(result)])["U never rises"].outcome == "pass"
    # The cost is not overstated: half of it does not cover the rises.
    cost = rounding.cost_per_squared_error
    monkeypatch.setattr(rounding, "cost_per_squared_error", lambda design: cost(design) / 2)
    assert validate([record_of(run("consensus_can", coarse))])["U never rises"].outcome == "FAIL"


@pytest.mark.parametrize(("scale", "fits"), [(0.063, True), (0.06, False)])
def test_a_value_beyond_its_payloads_range_ends_the_guarantee(scale, fits):
    changes = {"defaults.payload": {"kind": "int8", "scale": scale}, "stop_time": 0.1}
    breach = broken(run("consensus_can", changes)).get("values fit their payloads")
    assert fits == (breach is None)
    assert fits or breach["detail"] == "y was 8, and its int8 holds -7.68 to 7.62"


def test_a_run_prints_its_mediums_load(tmp_path):
    done = cosim("run", "consensus_can", "--stop-time=0.1", "--no-plot", "-o", tmp_path)
    assert "can: load 2.2%, longest delay 2.16 ms" in done.stdout
