"""Exported agents as separate processes, which start, die and restart in a drawn order.

This process is their network and their plants, and keeps its own account of what each must know.
"""

import heapq
import itertools
import random
import subprocess
from contextlib import ExitStack
from pathlib import Path

import petc_master
from petc_master.engine.timing import plan_timing
from petc_master.export.agent import exported_agent
from petc_master.export.replay import replay_of
from petc_master.export.sources import firmware_sources
from petc_master.results.result import record_of
from tests.export.support import build
from tests.support import pair

MS = 1_000_000
END, LONGEST_GAP, LONGEST_DELAY = 6000 * MS, 8 * MS, 4 * MS
# More than a packet of any of these designs can be under way, with the samples around it.
TRANSIT = 80 * MS
NO_ESTIMATE, SENDER_DEAD = 4, 128
SAFE_U = 0.125
# Each with its least time between packets. With slack, an agent at rest is silent for ever.
TRIGGERS = [
    ({"kind": "consensus", "tau_miet": 0.05}, 50 * MS),
    ({"kind": "consensus", "tau_miet": 0.07, "slack": 0.01}, 70 * MS),
    ({"kind": "consensus", "tau_miet": 0.03, "slack": 0.01, "conservative": True}, 30 * MS),
    ({"kind": "send_on_delta", "delta": 0.5}, 4 * MS),
    ({"kind": "periodic", "period": 0.1}, 100 * MS),
]
SLOWEST = max(spacing for _, spacing in TRIGGERS)


class Node:
    """An agent's plant, and the process of its present life."""

    def __init__(self, name, senders, spacing, x):
        self.name, self.senders, self.spacing, self.x = name, senders, spacing, x
        self.process, self.inbox, self.u, self.now, self.number = None, [], 0.0, 0, 0

    def start(self, now, program):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([program, self.name], text=True, **pipes)
        self.born, self.sent_at, self.own, self.held, self.heard_at = now, None, None, {}, {}
        self.inbox = [each for each in self.inbox if each[0] >= now]

    def stop(self):
        if self.process:
            self.process.communicate()
            assert self.process.returncode == 0
        self.process, self.u = None, 0.0

    def sample(self, gap, lines):
        self.process.stdin.write(f"{''.join(lines)}s {gap} {self.x!r}\n")
        self.process.stdin.flush()
        words = self.process.stdout.readline().split()
        kinds = int, int, float, float, int, int
        return [kind(word) for kind, word in zip(kinds, words, strict=True)]


class World:
    def __init__(self, draw, folder):
        self.draw, self.is_can = draw, draw.random() < 0.5
        self.heartbeat = draw.choice([0, 300 * MS, 900 * MS])
        self.is_exact = draw.random() < 0.7
        names = [f"n{k}" for k in range(draw.randint(2, 4))]
        arcs = {(draw.choice(names[:k]), names[k]) for k in range(1, len(names))}
        arcs |= {(b, a) for a, b in sorted(arcs) if draw.random() < 0.7}
        arcs |= {(a, b) for a in names for b in names if draw.random() < 0.15}
        triggers = {name: draw.choice(TRIGGERS) for name in names}
        agents = self._export(sorted(arcs), triggers, folder)
        spread = draw.choice([0, 0, 5])
        self.nodes = {
            name: Node(name, [*agents[name].senders], spacing, 300 + spread * draw.random())
            for name, (_, spacing) in triggers.items()
        }

    def _export(self, arcs, triggers, folder):
        document = pair() | {"stop_time": 0.01, "guarantee": False}
        document["initial_estimates"] = "exact" if self.is_exact else "zero"
        document["defaults"]["clock"] = {"kind": "uniform", "min": 0.004, "max": 0.008}
        del document["defaults"]["trigger"]
        document["agents"] = {name: {"trigger": each} for name, (each, _) in triggers.items()}
        document["network"] = {"arcs": arcs, "delay": {"kind": "uniform", "max": 0.004}}
        if self.is_can:
            identifiers = {name: int(name[1:]) for name in triggers}
            document["network"]["medium"] = {"kind": "can", "bit_rate": 1e6}
            document["network"]["medium"]["identifiers"] = identifiers
        scenario = petc_master.load(document)
        record, timing = record_of(petc_master.simulate(scenario)), plan_timing(scenario)
        agents = {name: exported_agent(timing, name, heartbeat=self.heartbeat) for name in triggers}
        node, main = Path(__file__).with_name("node.c").read_text(), ""
        for name, agent in agents.items():
            sources = firmware_sources(agent, record, replay_of(agent, record, 1))
            own = node.replace("name_", f"{name}_").replace("NAME_", f"{name.upper()}_")
            sources[f"{name}_node.c"] = f'#include "{name}_agent.c"\n{own}'
            for file, text in sources.items():
                (folder / file).write_text(text)
            main += f"void {name}_serve(double);"
            main += f"if (words[count - 1][1] == '{name[1]}') {name}_serve({SAFE_U});"
        (folder / "main.c").write_text(f"int main(int count, char **words) {{{main}}}\n")
        self.program = build(folder, "main.c", *folder.glob("*_node.c"), *folder.glob("*_can.c"))
        return agents

    def run(self):
        draw, order = self.draw, itertools.count()
        self.events = []
        self.at = lambda time, *event: heapq.heappush(self.events, (time, next(order), *event))
        for node in self.nodes.values():
            self.at(draw.choice([0, 0, 20 * MS, 2000 * MS]) * draw.randint(0, 99) // 99, node, None)
        self.arrivals, self.order = {}, order
        with ExitStack() as stack:
            for node in self.nodes.values():
                stack.callback(node.stop)
            while self.events and self.events[0][0] < END:
                now, _, node, ends_at = heapq.heappop(self.events)
                self._step(now, node, ends_at)

    def _step(self, now, node, ends_at):
        draw, gap = self.draw, now - node.now
        node.x, node.now = node.x + node.u * gap / 1e9, now
        if ends_at is None:
            node.start(now, self.program)
            ends_at = now + int(draw.choice([0.1, 1, 3, 20]) * draw.uniform(0, 1000 * MS))
        elif now > ends_at:
            node.stop()
            pause = int(draw.choice([0, 0, 0.05, 1, 5]) * draw.uniform(0, 1000 * MS))
            # Just after its first few packets, a restart looks like a packet that was overtaken.
            is_ambiguous = not self.is_can and 1 < node.number <= 2 + TRANSIT // node.spacing
            self.at(now + max(pause, TRANSIT * is_ambiguous), node, None)
            return
        sends, number, value, node.u, flags, living = node.sample(gap, self._deliver(now, node))
        if sends:
            self._send(now, node, number, value)
        self._check_input(now, node, flags)
        self._check_silences(now, node, flags, living)
        self.at(now + draw.randint(4 * MS, LONGEST_GAP), node, ends_at)

    def _deliver(self, now, node):
        node.inbox.sort()
        while node.inbox and node.inbox[0][0] <= now:
            _, _, sender, number, value = node.inbox.pop(0)
            if sender in node.senders and number:
                node.held[sender], node.heard_at[sender] = value, now
            origin = sender[1:] if self.is_can else node.senders.index(sender)
            yield f"p {origin} {number} {value!r}\n"

    def _send(self, now, node, number, value):
        assert node.sent_at is None or now - node.sent_at >= node.spacing, "it sends too soon"
        if number:
            assert value == node.x
            if node.own is None and node.name in node.senders and self.is_exact:
                node.held[node.name], node.heard_at[node.name] = value, now
            node.own = value
        node.sent_at, node.number = now, number
        for other in self.nodes.values():
            if self.is_can or node.name in other.senders:
                link, delay = (node.name, other.name), self.draw.randint(1, LONGEST_DELAY)
                self.arrivals[link] = arrival = max(now + delay, self.arrivals.get(link, 0))
                other.inbox.append((arrival, next(self.order), node.name, number, value))

    def _check_input(self, now, node, flags):
        """u is safe until all are heard, and from then on the law of the newest packets."""
        waits = len(node.held) < len(node.senders)
        own = node.held.get(node.name, node.own)
        law = sum(value - own for sender, value in node.held.items() if sender != node.name)
        assert abs(node.u - (SAFE_U if waits else law)) < 1e-9, f"u of {node.name} at {now}"
        assert flags & ~SENDER_DEAD == NO_ESTIMATE * waits, f"flags of {node.name} at {now}"

    def _check_silences(self, now, node, flags, living):
        for place, sender in enumerate(self.nodes[name] for name in node.senders):
            both_up = now - max(node.born, sender.born) if sender.process else 0
            is_alive, link = bool(living >> place & 1), f"{sender.name} → {node.name} at {now}"
            if sender.name not in node.held:
                assert not is_alive
                if self.is_can or node.name in sender.senders:
                    assert both_up <= 3 * SLOWEST + 2 * TRANSIT, f"no answer on {link}"
                elif self.heartbeat:
                    assert both_up <= self.heartbeat + TRANSIT, f"no heartbeat on {link}"
                continue
            silence = now - node.heard_at[sender.name]
            if not self.heartbeat or silence <= 2 * self.heartbeat or both_up > TRANSIT:
                assert is_alive, f"a false alarm on {link}"
            elif silence > 2 * self.heartbeat + 2 * TRANSIT:
                assert not is_alive, f"a death is missed on {link}"
                assert flags & SENDER_DEAD


def search(seed, folder):
    world = World(random.Random(seed), folder)
    world.run()
    return f"{'CAN' if world.is_can else 'numbered'}, {'a' if world.heartbeat else 'no'} heartbeat"
