"""What a sample costs on a medium against plain links: python -m benchmarks.bus [ROUNDS].

A cost is processor time, as the difference between a long and a short run to HDF5. Each round takes
every case once, and a ratio is the median of the rounds'.
"""

import statistics
import sys
import tempfile
from time import process_time
from typing import Any

import petc_master

CAN = {"kind": "can", "bit_rate": 500_000}
PLAIN = {"network.medium": None, "network.delay": {"kind": "constant", "value": 0.00027}}
FLOOD = {"agents.*.trigger": {"kind": "every_sample"}}
RING = {
    "network": {"topology": {"kind": "ring"}},
    "agents": {"a": {"count": 1000, "parameters": {"x0": {"min": -8, "max": 8}}}},
    "guarantee": False,
}
# For each case: what both runs share, the medium, and its length against the first case's.
CASES: dict[str, tuple[dict[str, Any], dict[str, Any], float]] = {
    "consensus on CAN": ({}, CAN, 1),
    "consensus on TDMA": ({}, {"kind": "tdma", "bit_rate": 800_000}, 1),
    "consensus on 802.15.4": ({}, {"kind": "ieee802154"}, 1),
    "1,000 agents on CAN FD": (
        RING,
        {"kind": "can_fd", "bit_rate": 1e6, "data_bit_rate": 8e6},
        0.02,
    ),
    "every sample sent on CAN": (FLOOD, CAN, 0.25),
}
_SECONDS = {"python": 100, "compiled": 1500}
_TARGET = 1.5


def _cost(overrides: dict[str, Any], engine: str, seconds: float) -> float:
    points = []
    for stop_time in (seconds / 10, seconds):
        scenario = petc_master.load("consensus_can", overrides | {"stop_time": stop_time})
        with tempfile.TemporaryDirectory() as folder:
            began = process_time()
            result = petc_master.simulate(
                scenario, engine=engine, output=folder, formats=["hdf5"], plot=False
            )
            points.append((process_time() - began, result.summary["samples"]))
    (short, few), (long, many) = points
    return float((long - short) / (many - few))


def main(rounds: int) -> None:
    print("| case | engine | plain links [µs] | medium [µs] | ratio |\n|---|---|--:|--:|--:|")
    for engine, seconds in _SECONDS.items():
        _cost({}, engine, 1)  # builds and compiles
        for name, (shared, medium, share) in CASES.items():
            runs = shared | PLAIN, shared | {"network.medium": medium}
            costs = [[_cost(each, engine, share * seconds) for each in runs] for _ in range(rounds)]
            plain, on_medium = (statistics.median(each) * 1e6 for each in zip(*costs, strict=True))
            ratio = statistics.median(b / a for a, b in costs)
            print(f"| {name} | {engine} | {plain:.3g} | {on_medium:.3g} | {ratio:.2f} |")
    print(f"\nThe target for the consensus case on CAN is at most {_TARGET}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
