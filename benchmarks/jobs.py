"""One measurement, in a process of its own: python -m benchmarks.jobs NAME ARGUMENTS_AS_JSON."""

import json
import resource
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

from benchmarks.peers import COUNT, PEERS

_CLOCK = {"kind": "uniform", "min": 0.001, "max": 0.01}


def _ring(count: int) -> dict[str, Any]:
    """The consensus case's agents, on a ring of any size."""
    agent = {
        "count": count,
        "model": "Integrator",
        "parameters": {"x0": {"min": -8, "max": 8}},
        "outputs": ["y"],
        "control": {"u": "-sum(own.y - other.y)"},
        "clock": _CLOCK,
        "trigger": {"kind": "consensus", "tau_miet": 0.07},
    }
    network = {"topology": {"kind": "ring"}, "delay": {"kind": "uniform", "max": "auto"}}
    return {"network": network, "agents": {"a": agent}}


def _chain(count: int) -> dict[str, Any]:
    """The shipped reactors, in a chain of any length."""
    from petc_master.locations import shipped_scenarios
    from petc_master.scenario.documents import read_document

    document = read_document(shipped_scenarios()["reactors"])
    del document["certificate"]
    document["agents"] = {
        "a": {"count": count, "parameters": {"x0": {"formula": "2 * sin(i)"}}},
        "a1": {"parameters": {"k_left": 0}},
        f"a{count}": {"parameters": {"k_right": 0}},
    }
    document["network"]["arcs"] = [[f"a{i}", f"a{i}"] for i in range(1, count + 1)]
    document["coupling"]["connections"] = [
        connection
        for i in range(1, count)
        for connection in ([f"a{i}.y", f"a{i + 1}.left"], [f"a{i + 1}.y", f"a{i}.right"])
    ]
    return document


def _run(kind: str, count: int, engine: str, stop_time: float) -> tuple[float, int]:
    """Seconds from loading to the closed HDF5 file, and the number of samples."""
    import petc_master

    source = "consensus" if kind == "consensus" else {"ring": _ring, "chain": _chain}[kind](count)
    with tempfile.TemporaryDirectory() as folder:
        began = perf_counter()
        scenario = petc_master.load(source, {"stop_time": stop_time})
        result = petc_master.simulate(
            scenario, output=folder, formats=["hdf5"], plot=False, engine=engine
        )
        return perf_counter() - began, result.summary["samples"]


def master(kind: str, count: int, engine: str, stop_time: float) -> dict[str, float]:
    """The cost of one more sample: the difference between a run and one a tenth as long."""
    _run(kind, min(count, 8), engine, 0.01)
    (short, few), (long, many) = (_run(kind, count, engine, t) for t in (stop_time / 10, stop_time))
    return {"each": (long - short) / (many - few)}


def whole(kind: str, count: int, engine: str, stop_time: float) -> dict[str, float]:
    """One run, after the imports and the loading of compiled code."""
    _run(kind, min(count, 8), engine, 0.01)
    seconds, _ = _run(kind, count, engine, stop_time)
    kibibytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"seconds": seconds, "mebibytes": kibibytes / 1024}


def peer(name: str) -> dict[str, float]:
    from petc_master.locations import shipped_models
    from petc_master.modelica.cache import cached_fmu

    function, steps = PEERS[name]
    fmu: Path = cached_fmu(shipped_models()["Integrator"])

    def timed(count: int) -> float:
        began = perf_counter()
        function(fmu, count)
        return perf_counter() - began

    timed(100)
    each = (timed(steps) - timed(steps // 10)) / (COUNT * (steps - steps // 10))
    return {"each": each, "seconds": timed(20_000)}


if __name__ == "__main__":
    job = {"master": master, "whole": whole, "peer": peer}[sys.argv[1]]
    print(json.dumps(job(*json.loads(sys.argv[2]))))
