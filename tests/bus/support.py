"""Scenarios on a medium."""

import copy

import numpy as np

import petc_master
from petc_master.engine.timing import plan_timing
from petc_master.results.result import record_of
from petc_master.studies.validation.suite import validate
from tests.support import LAW

CAN = {"kind": "can", "bit_rate": 125000}
EVERY_SAMPLE = {"kind": "every_sample"}


def crowd(medium, count=8, stop_time=0.5, **agent):
    """Integrators on a ring, which by default send every sample."""
    defaults = {
        "model": "Integrator",
        "outputs": ["y"],
        "control": {"u": LAW},
        "clock": {"kind": "uniform", "min": 0.001, "max": 0.01},
        "trigger": EVERY_SAMPLE,
    }
    return {
        "stop_time": stop_time,
        "network": {"topology": {"kind": "ring"}, "medium": copy.deepcopy(medium)},
        "defaults": defaults | agent,
        "agents": {"a": {"count": count, "parameters": {"x0": {"min": -8, "max": 8}}}},
    }


def message(name, identifier, size, period, **keys):
    return {"name": name, "identifier": identifier, "bytes": size, "period": period} | keys


def timing_of(source, overrides=None):
    return plan_timing(petc_master.load(source, overrides))


def ticks(seconds):
    return np.rint(np.asarray(seconds) * 1e9).astype(np.int64).tolist()


def medium_findings(record):
    """Of a Record or a Result, the checks that concern the medium and what the agents held."""
    record = record_of(record) if isinstance(record, petc_master.Result) else record
    words = ("frame", "follow", "fall on", "whole")
    return {k: v for k, v in validate([record]).items() if any(word in k for word in words)}


def failures(record):
    return {k: v.detail for k, v in medium_findings(record).items() if v.outcome == "FAIL"}
