"""Worst delays, and what would fit."""

import itertools
import json
import re

import numpy as np
import pytest
from response_time_analysis import fp
from response_time_analysis import model as rta

from petc_master.network.media.advice import Needs, fitting_identifiers
from petc_master.network.media.bounds import worst_delays
from petc_master.network.media.plan import Bus, Sender
from petc_master.scenario.medium import Can
from tests.bus.support import CAN, crowd, failures, message, ticks, timing_of
from tests.support import cosim, run

MILLISECOND = 1_000_000
RATE = "network.medium.bit_rate"


def design(*assignments):
    done = cosim("design", "consensus_can", "--json", *(f"--set={each}" for each in assignments))
    return json.loads(done.stdout), done


def delays_of(traffic, **medium):
    """In milliseconds. The one agent is less urgent than all, and sends 8 bytes now and then."""
    medium = CAN | {"traffic": traffic, "identifiers": {"a1": 99}} | medium
    timing = timing_of(crowd(medium, 1, clock={"kind": "periodic", "period": 10.0}))
    return [timing.worst_delays[each["name"]] / MILLISECOND for each in traffic]


def can(bit_rate):
    return Can(kind="can", bit_rate=bit_rate)


def test_the_papers_case_is_proved_at_500_kbit():
    result = run("consensus_can")
    assert result.summary["guarantee"] | {"basis": ""} == {
        "level": "proved",
        "basis": "",
        "broken": [],
    }
    # All send at the start, so the last meets its bound exactly.
    assert result.summary["metrics"]["medium"]["longest_delay"] == 0.00216
    assert result.packets.query("sender == 'a8'").arrived.iloc[0] == 0.00216
    assert result.summary["metrics"]["medium"]["load"] == pytest.approx(0.006, abs=0.001)


@pytest.mark.parametrize(("rate", "frame"), [(125000, 1.08), (250000, 0.54), (500000, 0.27)])
def test_design_gives_the_papers_case_its_worst_delays(rate, frame):
    figures, done = design(f"{RATE}={rate}")
    delays = [agent["worst_delay"] * 1e3 for agent in figures["agents"].values()]
    assert delays == pytest.approx([frame * k for k in (2, 3, 4, 5, 6, 7, 8, 8)], abs=1e-9)
    medium = figures["medium"]
    assert medium["load"] == pytest.approx(frame * (4 / 50 + 4 / 70))
    assert medium["lowest_bit_rate"] == 500000
    is_proved = rate == 500000
    assert (medium["fits"], bool(medium["identifiers"])) == (is_proved, is_proved)
    assert done.exit_code == (0 if is_proved else 2)


def test_a_refusal_says_what_would_fit_and_that_does(tmp_path):
    slow = ("run", "consensus_can", "--no-plot", "--stop-time=0.1", f"--set={RATE}=125000")
    done = cosim(*slow, "-o", tmp_path)
    assert done.exit_code == 2
    assert "0.00324 + 0.01 > 0.012390226" in done.stderr
    assert "No identifiers fit at this bit rate. Set bit_rate = 500000." in done.stderr
    gap = float(re.search(r"gaps, to at most ([\d.]+) s", done.stderr)[1])
    for extra, fits in ((0, True), (1e-9, False)):
        timing = timing_of("consensus_can", {RATE: 125000, "defaults.clock.max": gap + extra})
        assert fits == (not timing.violations)


def test_at_250_kbit_four_bytes_fit_if_the_tight_agents_go_first():
    changes = f"{RATE}=250000", "defaults.payload=float32"
    figures, done = design(*changes)
    identifiers = figures["medium"]["identifiers"]
    assert sorted(identifiers, key=identifiers.get)[:4] == ["a2", "a3", "a5", "a8"]
    advice = re.search(r"Set (identifiers = {.*})\.", done.stderr)[1]
    assert design(*changes, f"network.medium.{advice}")[1].exit_code == 0


def test_the_third_message_of_davis_and_others_is_worst_in_its_second_instance():
    periods = zip("ABC", (2_500_000, 3_500_000, 3_500_000), strict=True)
    senders = [Sender(n, 7, MILLISECOND, k, period=t) for k, (n, t) in enumerate(periods)]
    delays = worst_delays(Bus(can(125000), tuple(senders)), {})
    assert delays == {"A": 2_000_000, "B": 3_000_000, "C": 3_500_000}


@pytest.mark.parametrize(
    ("order", "delays"), [("ABC", [2.16, 3.24, 5.92]), ("ACB", [2.16, 2.68, 3.76])]
)
def test_the_order_by_deadline_is_not_the_best(order, delays):
    kinds = {"A": (8, 0.003), "B": (8, 0.004), "C": (1, 0.0045)}
    assert delays_of([message(name, k, *kinds[name]) for k, name in enumerate(order)]) == delays


def test_jitter_and_errors_add_to_the_delay():
    traffic = [message("A", 1, 8, 0.005, jitter=0.004), message("B", 2, 8, 0.1)]
    # B waits for the blocking frame and for two of A's, which can come 1 ms apart.
    assert delays_of(traffic) == [6.16, 4.32]
    # An error costs 31 bits and the frame again.
    assert delays_of(traffic[1:], error_gap=1.0) == [pytest.approx(2.16 + 0.248 + 1.08)]


@pytest.mark.parametrize(
    ("medium", "size", "microseconds"),
    [
        ({"kind": "can", "bit_rate": 1e6}, 0, 55),
        ({"kind": "can", "bit_rate": 1e6, "extended": True}, 8, 160),
        ({"kind": "can_fd", "bit_rate": 5e5, "data_bit_rate": 2e6}, 8, 124.5),
        ({"kind": "can_fd", "bit_rate": 5e5, "data_bit_rate": 2e6}, 49, 407),
        ({"kind": "can_fd", "bit_rate": 5e5, "data_bit_rate": 2e6, "extended": True}, 13, 211),
    ],
)
def test_a_frames_length(medium, size, microseconds):
    timing = timing_of(crowd(medium | {"traffic": [message("m", 99, size, 1)]}, 1))
    assert timing.bus.by_name["m"].duration == microseconds * 1000


def random_messages(random, count, load):
    lengths = (55 + 10 * random.integers(9, size=count)) * 2000
    periods = (lengths / (random.dirichlet(np.full(count, 3)) * load)).astype(int)
    pairs = enumerate(zip(lengths.tolist(), periods.tolist(), strict=True))
    return tuple(Sender(f"m{k}", 0, length, k, period=period) for k, (length, period) in pairs)


@pytest.mark.parametrize("seed", range(4))
def test_the_analysis_agrees_with_the_response_time_analysis_package(seed):
    """It knows no bit time, and lets a blocking frame start a tick before."""
    random = np.random.default_rng(seed)
    for _ in range(40):
        senders = random_messages(random, random.integers(2, 12), random.uniform(0.3, 0.97))
        tasks = [
            rta.Task(
                rta.Sporadic(each.period),
                rta.FullyNonPreemptive(rta.WCET(each.duration)),
                rta.Deadline(each.period),
                rta.Priority(100 - each.identifier),
            )
            for each in senders
        ]
        theirs = [
            fp.rta(rta.taskset(*tasks), task, rta.IdealProcessor()).response_time_bound
            for task in tasks
        ]
        exact, real = (list(worst_delays(Bus(can(r), senders), {}).values()) for r in (1e9, 5e5))
        assert exact == [each + 1 for each in theirs[:-1]] + theirs[-1:]
        assert all(a >= b for a, b in zip(real, exact, strict=True))


@pytest.mark.parametrize("seed", range(24))
def test_no_frame_exceeds_its_bound(seed):
    random = np.random.default_rng(seed)
    kind, count = ["can", "can_fd", "tdma", "ieee802154"][seed % 6 % 4], int(random.integers(2, 7))
    identifiers = random.permutation(50).tolist()
    traffic = [
        {"name": f"m{k}", "bytes": int(random.integers(9)), "period": float(period)}
        | {"jitter": float(random.choice([0, period / 2]))}
        | ({"identifier": identifiers.pop()} if "can" in kind else {})
        for k, period in enumerate(
            random.uniform(0.003, 0.02, 4) * {"tdma": 2, "ieee802154": 20}.get(kind, 1)
        )
    ]
    medium = {"kind": kind, "traffic": traffic, "queue": int(random.integers(1, 4))}
    medium |= {} if "802" in kind else {"bit_rate": 125000 if "can" in kind else 250000}
    if "can" in kind:
        medium["identifiers"] = {f"a{k + 1}": identifiers.pop() for k in range(count)}
    document = crowd(medium, count, 1.0, clock={"kind": "uniform", "min": 0.001, "max": 0.002})
    document |= {"seed": seed, "guarantee": False}
    for k in range(count):
        # With no flow into η, the paper's trigger sends as often as it may.
        period = float(random.uniform(0.004, 0.03)) + 0.04 * ("802" in kind)
        triggers = {"kind": "periodic", "period": period}, {"kind": "dynamic", "tau_miet": period}
        trigger = triggers[k % 2] | ({"gamma": 1, "mu": 1} if k % 2 else {})
        drift = float(random.choice([0, 0.2]))
        document["agents"][f"a{k + 1}"] = {"trigger": trigger, "clock": {"drift": drift}}
    result, bounds = run(document), timing_of(document).worst_delays
    frames = result.frames.dropna()
    longest = (frames.ended - frames.queued).groupby(frames.sender).max()
    bounded = [name for name in longest.index if bounds[name]]
    assert len(bounded) >= 2
    assert all(ticks(longest[name]) <= bounds[name] for name in bounded)
    assert failures(result) == {}


@pytest.mark.parametrize("seed", range(12))
def test_identifiers_are_found_whenever_some_order_fits(seed):
    random, spec = np.random.default_rng(seed), can(5e5)
    *agents, other = random_messages(random, 5, 0.7)
    other = Sender("other", 0, other.duration, 10, period=other.period)
    spacings = {each.name: each.period for each in agents}
    needs = Needs(spacings, {name: int(random.uniform(4e5, 1.6e6)) for name in spacings})

    def bus(identifiers):
        pairs = zip(agents, identifiers, strict=True)
        return Bus(spec, (*(Sender(a.name, 0, a.duration, k) for a, k in pairs), other))

    def fits(identifiers):
        delays = worst_delays(bus(identifiers), spacings)
        return all(delays[name] <= limit for name, limit in needs.limits.items())

    places = [range(10 - k, 10) for k in range(5)]
    orders = (itertools.permutations([*above, *range(11, 15 - len(above))]) for above in places)
    found = fitting_identifiers(bus(range(4)), spec, needs)
    assert bool(found) == any(map(fits, itertools.chain.from_iterable(orders)))
    assert not found or (fits(found.values()) and 10 not in found.values())


def test_a_links_own_delay_comes_on_top_and_auto_takes_what_is_left():
    timing = timing_of("consensus_can", {"network.delay": {"kind": "uniform", "max": "auto"}})
    assert not timing.violations
    rooms = {each.longest_delay for each in timing.channels if each.link.sender == "a8"}
    assert rooms == {2_390_226 - 2_160_000}
    figures, done = design('network.delay={kind="constant", value=0.0003}')
    assert "0.00216 + 0.0003 + 0.01 > 0.012390226" in done.stderr
    assert figures["agents"]["a8"]["link_delay"] == 0.0003


def test_tdma_just_misses_what_can_meets_unless_the_tight_agents_get_more_slots():
    tdma = {"kind": "tdma", "bit_rate": 500000}
    timing = timing_of("consensus_can", {"network.medium": tdma})
    assert set(timing.worst_delays.values()) == {2_430_000}
    assert len(timing.violations) == 4
    slots = [f"a{k}" for k in (2, 3, 5, 8, 1, 4, 2, 3, 5, 8, 6, 7)]
    result = run("consensus_can", {"network.medium": tdma | {"slots": slots}, "stop_time": 1})
    assert result.summary["guarantee"]["level"] == "proved"


def test_an_overloaded_bus_has_no_bound_and_a_longer_tau_miet_gives_it_one():
    slow = f"{RATE}=10000"
    figures, _ = design(slow)
    assert [each["worst_delay"] is None for each in figures["agents"].values()] == [0] * 4 + [1] * 4
    assert "unbounded" in cosim("design", "consensus_can", "--set", slow).stdout
    timing = timing_of("consensus_can", {RATE: 10000})
    delays = worst_delays(timing.bus, dict.fromkeys(timing.spacings, 200 * MILLISECOND))
    assert delays["a8"] == 8 * 13_500_000


def test_the_longest_delay_of_a_radio():
    timing = timing_of("consensus_can", {"network.medium": {"kind": "ieee802154"}})
    assert set(timing.worst_delays.values()) == {38_432_000}
