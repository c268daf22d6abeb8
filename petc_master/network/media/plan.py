"""Who sends what on a scenario's medium."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from petc_master.errors import InputError, located, suggest
from petc_master.network.media.lengths import capacity, frame_time
from petc_master.network.payload import payload_of
from petc_master.scenario.medium import CanFd, CanMessage, CanSpec, MediumSpec, Message, Tdma
from petc_master.scenario.model import Scenario
from petc_master.ticks import LONGEST_SECONDS, to_seconds, to_ticks

KEY = "network.medium"
_EXTENSION_BITS = 18


@dataclass(frozen=True)
class Sender:
    """An agent, or a message of the other traffic. Times are in ticks."""

    name: str
    bytes: int
    duration: int
    identifier: int = 0
    extended: bool = False
    period: int = 0  # 0 for an agent
    offset: int = 0
    jitter: int = 0
    least_spacing: int | None = None  # where it is less than the period; 0 if it is not known

    @property
    def is_unbounded(self) -> bool:
        return self.least_spacing == 0

    @property
    def rank(self) -> int:
        return arbitration_rank(self.identifier, extended=self.extended)


@dataclass(frozen=True)
class Bus:
    """The agents come first among the senders, in their order."""

    spec: MediumSpec
    senders: tuple[Sender, ...]
    # TDMA: the length of a slot, and each slot's owner.
    slot: int = 0
    owners: tuple[str, ...] = ()

    @property
    def cycle(self) -> int:
        return self.slot * len(self.owners)

    @cached_property
    def by_name(self) -> dict[str, Sender]:
        return {sender.name: sender for sender in self.senders}

    def unbounded_above(self, agents: Iterable[str]) -> list[str]:
        """The messages that outrank one of these, and can come at any rate."""
        lowest = max((self.by_name[name].rank for name in agents), default=0)
        return [each.name for each in self.senders if each.is_unbounded and each.rank < lowest]

    @cached_property
    def slot_starts(self) -> dict[str, list[int]]:
        """For each sender, when in the cycle its slots begin."""
        starts: dict[str, list[int]] = {sender.name: [] for sender in self.senders}
        for number, owner in enumerate(self.owners):
            starts.get(owner, []).append(number * self.slot)
        return starts


def identifier_count(*, extended: bool) -> int:
    return 1 << (29 if extended else 11)


def arbitration_rank(identifier: int, *, extended: bool) -> int:
    """The first 11 bits decide. Where they are equal, a base frame beats an extended one."""
    if not extended:
        return identifier << _EXTENSION_BITS + 1
    base, rest = divmod(identifier, 1 << _EXTENSION_BITS)
    return (2 * base + 1 << _EXTENSION_BITS) + rest


def plan_bus(scenario: Scenario, spec: MediumSpec) -> Bus:
    with scenario.blame(key=KEY):
        others = [_message(spec, each) for each in spec.traffic]
        identifiers = _identifiers(scenario, spec, others) if isinstance(spec, CanSpec) else {}
    agents = [_agent(scenario, spec, name, identifiers.get(name, 0)) for name in scenario.outgoing]
    senders = (*agents, *others)
    with scenario.blame(key=KEY):
        _check_distinct(senders, has_identifiers=isinstance(spec, CanSpec))
        return _with_slots(spec, senders) if isinstance(spec, Tdma) else Bus(spec, senders)


def _agent(scenario: Scenario, spec: MediumSpec, name: str, identifier: int) -> Sender:
    payload, fd = payload_of(scenario.spec.agents[name]), isinstance(spec, CanFd)
    if payload.bytes > (most := capacity(spec, fd=fd)):
        count = len(payload.fields)
        remedies = ['use kind = "can_fd" for the medium'] * (most == 8 and payload.bytes <= 64)
        smaller = {4: '"float32"', 2: '{ kind = "int16", scale = ... }'}
        smaller[1] = '{ kind = "int8", scale = ... }'
        remedies += [
            f"set payload = {text}" for size, text in smaller.items() if size * count <= most
        ][:1]
        remedy = ", or ".join([*remedies, "send fewer outputs"])
        with scenario.blame(name, "outputs"):
            raise InputError(
                f"its {count} outputs take {payload.bytes} bytes, and a frame holds {most}",
                f"{remedy[0].upper()}{remedy[1:]}.",
            )
    extended = isinstance(spec, CanSpec) and spec.extended
    duration = frame_time(spec, payload.bytes, extended=extended, fd=fd)
    return Sender(name, payload.bytes, duration, identifier, extended)


def _message(spec: MediumSpec, message: Message) -> Sender:
    identifier, extended, fd, switches, least = 0, False, False, True, None
    with located(key=f"traffic ({message.name})"):
        if isinstance(message, CanMessage) and isinstance(spec, CanSpec):
            identifier, switches = message.identifier, message.bit_rate_switch
            extended = spec.extended if message.extended is None else message.extended
            fd = isinstance(spec, CanFd) if message.fd is None else message.fd
            least = None if message.least_spacing is None else to_ticks(message.least_spacing)
            _check_identifier(identifier, extended=extended)
        if message.bytes > (most := capacity(spec, fd=fd)):
            raise InputError(
                f"it has {message.bytes} bytes, and a frame holds {most}",
                "List each of its frames as a message of its own.",
            )
        duration = frame_time(spec, message.bytes, extended=extended, fd=fd, switches=switches)
        period, offset, jitter = map(to_ticks, (message.period, message.offset, message.jitter))
        if period < duration:
            raise InputError(
                f"its frame takes {to_seconds(duration):g} s, more than its period",
                "Give the period in seconds, or use a faster medium.",
            )
    return Sender(
        message.name, message.bytes, duration, identifier, extended, period, offset, jitter, least
    )


def _check_identifier(identifier: int, *, extended: bool) -> None:
    if identifier >= (count := identifier_count(extended=extended)):
        raise InputError(
            f"the identifier {identifier} does not fit {count.bit_length() - 1} bits",
            f"Keep it below {count}{'' if extended else ', or set extended = true'}.",
        )


def _identifiers(scenario: Scenario, spec: CanSpec, others: list[Sender]) -> dict[str, int]:
    """Agents that are given none follow those that are, in their order, on the free ones."""
    agents, given = scenario.spec.agents, spec.identifiers
    taken = {each.identifier for each in others if each.extended == spec.extended}
    first = max(given.values(), default=0) + 1
    free: Iterator[int] = (each for each in itertools.count(first) if each not in taken)
    for name in given:
        if name not in agents:
            raise InputError(f"unknown agent '{name}'", suggest(name, agents), key="identifiers")
    identifiers = {name: given[name] if name in given else next(free) for name in agents}
    for name, identifier in identifiers.items():
        with located(key=f"identifiers.{name}"):
            _check_identifier(identifier, extended=spec.extended)
    return identifiers


def _check_distinct(senders: tuple[Sender, ...], *, has_identifiers: bool) -> None:
    names: set[str] = set()
    by_rank: dict[int, Sender] = {}
    for each in senders:
        if each.name in names:
            raise InputError(
                f"'{each.name}' names a message and also an agent or another message",
                "Rename one. Leave an agent's own message out of a DBC file with 'ignore'.",
                key="traffic",
            )
        names.add(each.name)
        if has_identifiers and (other := by_rank.setdefault(each.rank, each)) is not each:
            raise InputError(
                f"{other.name} and {each.name} both have the identifier {each.identifier}",
                "Give each its own.",
                key="traffic" if other.period else "identifiers",
            )


def _with_slots(spec: Tdma, senders: tuple[Sender, ...]) -> Bus:
    names = dict.fromkeys(each.name for each in senders)
    owners = tuple(names) if spec.slots is None else spec.slots
    for owner in filter(None, owners):
        if owner not in names:
            problem = f"unknown agent or message '{owner}'"
            raise InputError(problem, suggest(owner, names), key="slots")
    if lacking := names.keys() - owners:
        first = next(name for name in names if name in lacking)
        raise InputError(f"{first} has no slot", "Add it to the list.", key="slots")
    needed = max((each.duration for each in senders), default=1) + to_ticks(spec.guard)
    bus = Bus(spec, senders, to_ticks(spec.slot) if spec.slot else needed, owners)
    if senders and bus.slot < needed:
        longest = max(senders, key=lambda each: each.duration)
        raise InputError(
            f"the frame of {longest.name}, with {longest.bytes} bytes, and the guard do not fit",
            f"Set slot to at least {to_seconds(needed):.9g}, or send a smaller payload.",
            key="slot",
        )
    for each in senders:
        if 0 < each.period * len(bus.slot_starts[each.name]) < bus.cycle:
            raise InputError(
                f"{each.name} is due more often than its slots come, in a cycle of "
                f"{to_seconds(bus.cycle):g} s",
                "Give it more slots, or shorten the cycle.",
                key="slots",
            )
    if to_seconds(bus.cycle * spec.queue) > LONGEST_SECONDS:
        raise InputError("the cycle is longer than a run can be", "Give seconds.", key="slot")
    return bus
