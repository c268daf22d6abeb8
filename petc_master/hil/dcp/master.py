"""A DCP slave as a plant, in lock-step or running freely."""

import logging
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from fractions import Fraction

from petc_master.hil.channel import Channel, Feed
from petc_master.hil.dcp.computing import Computer
from petc_master.hil.dcp.configuration import Configuration, Group
from petc_master.hil.dcp.control import Control
from petc_master.hil.dcp.description import Description
from petc_master.hil.dcp.pdu import LARGEST_COUNT, Kind, Mode, State
from petc_master.hil.dcp.plan import model_info, operating_mode, resolution
from petc_master.hil.dcp.routes import routes, share_ports
from petc_master.hil.dcp.variables import STAMP
from petc_master.hil.links import HostLink, LinkError, UdpSocket
from petc_master.hil.remote import COPIES, RemotePlant
from petc_master.hil.stream import Stream
from petc_master.plants.base import Writer
from petc_master.scenario.hardware import DcpSpec
from petc_master.ticks import TICKS_PER_SECOND, to_seconds

_log = logging.getLogger(__name__)
_MOST_SLAVE_IDS = 255
# Once a slave has answered, it may take this long to load and initialise its model.
_SETUP_SECONDS = 30.0
_RELEASE_SECONDS, _RELEASE_AFTER_FAILURE_SECONDS = 1.0, 0.1
_HARMLESS_HEAD_START = 0.1
_AT_ONCE = 0  # in place of a Unix time
_RUN_STATES = (State.SYNCHRONIZING, State.SYNCHRONIZED, State.RUNNING)


def join_slaves(slaves: Sequence["DcpPlant"]) -> None:
    """Give each slave of a run its own id and its own data port."""
    for index, each in enumerate(slaves):
        each.control.slave = index % _MOST_SLAVE_IDS + 1
    share_ports({each.name: each.routes for each in slaves})


class DcpPlant(RemotePlant):
    _computer: Computer

    def __init__(
        self,
        name: str,
        spec: DcpSpec,
        description: Description,
        parameters: Mapping[str, float],
        start: int,
        speed: float,
    ) -> None:
        numbers = {key: each for key, each in description.variables.items() if each.number_type}
        inputs = {
            key: str(each.number_type)
            for key, each in numbers.items()
            if each.causality == "input" and key != STAMP
        }
        unknown = {"input": 0, "output": 0, "parameter": math.nan}
        starts = {
            key: unknown[each.causality] if each.start is None else each.start
            for key, each in numbers.items()
        } | dict(parameters)
        super().__init__(name, model_info(description), spec, inputs, starts, start, speed)
        self._spec = spec
        self._description = description
        self._parameters = parameters
        self._mode = operating_mode(spec, description)
        self.streams = self._mode is not Mode.NonRealTime
        self.staleness = description.staleness
        self._resolution = Fraction(*resolution(spec, description))
        self._steps_done = 0
        self._shortest_period = 0.0
        self._groups: list[tuple[Group, Feed]] = []
        self._settled_for: list[float] | None = None
        self._is_synchronizing = False
        self._running_since: float | None = None
        self._values[STAMP] = 0
        self._inputs += [*spec.safe, STAMP] if description.is_ours else spec.safe
        self._strays: dict[str, None] = {}
        self._check_ranges(parameters)
        self._note_what_it_lacks()
        self.routes = route = routes(spec, description)
        self._udp = UdpSocket(route.own, "listen")
        route.own = self._udp.address
        self._hosts = {route.control[0], route.data[0]}
        udp = UdpSocket((route.own[0], 0), "listen")
        link = HostLink(udp, route.control, self._hosts, self._counters)
        self.control = Control(link, spec.timeout, description)

    def writer(self, names: Sequence[str]) -> Writer:
        write = super().writer(names)

        def write_and_check(values: Sequence[float]) -> None:
            write(values)
            self._check_ranges(names)

        return write_and_check

    def _check_ranges(self, names: Iterable[str]) -> None:
        """A slave need not complain of such a value, and may clip it."""
        for name in names:
            low, high = self._description.variables[name].bounds
            if not low <= self._values[name] <= high:
                self._strays[f"'{name}' was set outside its range [{low:g}, {high:g}]"] = None

    def _note_what_it_lacks(self) -> None:
        description = self._description
        if description.start != self._start:
            self._warn(
                f"DCP cannot set a slave's start time: its own clock starts at "
                f"{to_seconds(description.start):.9g} s, and the run's at "
                f"{to_seconds(self._start):.9g} s"
            )
        if self.streams:
            return
        shortest = self._resolution * description.steps.least
        if shortest * TICKS_PER_SECOND > 1:
            self.staleness += math.ceil(shortest * TICKS_PER_SECOND)
            self.notes.append(f"it cannot step less than {float(shortest):g} s; outputs may lag")
        if not description.is_ours:
            self._warn(
                f"this slave cannot confirm its inputs. Each is sent {COPIES} times, but on a "
                "network that loses or reorders datagrams a step could use earlier ones"
            )

    def _warn(self, note: str) -> None:
        self.notes.append(note)
        _log.warning("Plant '%s': %s.", self.name, note)

    def _settle(self) -> None:
        if self._channel is None:
            self._configure()
        if self._settled_for != self._frame():
            self._stamp()
            self._computer.initialize()
            self._take_outputs()
            self._settled_for = self._frame()

    def _configure(self) -> None:
        control, description, route = self.control, self._description, self.routes
        plan = Configuration(self._spec, description, control.slave, self._inputs, self._outputs)
        self._groups = [(group, self._feed(group)) for group in plan.outputs]
        feeds = [feed for _, feed in self._groups]
        self._inputs = plan.inputs.names
        self._outputs = [name for group in plan.outputs for name in group.names]
        self._shortest_period = min(
            (feed.period for feed in feeds), default=float(self._resolution)
        )
        # Without outputs that keep coming, only its answers show that it is still there.
        is_quiet = self.streams and not any(feed.is_periodic for feed in feeds)
        control.register(self._mode, self._timeout / 4 if is_quiet else math.inf)
        control.patience = max(self._timeout, _SETUP_SECONDS)
        plan.roll_out(control, route, self._parameters)
        link = HostLink(self._udp, route.data, self._hosts, self._counters)
        self._channel = Channel(link, plan.inputs.format, feeds)
        self._computer = Computer(
            control,
            self._channel,
            self._frame,
            is_ours=description.is_ours,
            has_one_port=route.data == route.control or not self._inputs,
        )
        control.command(Kind.STC_configure, [State.PREPARED], [State.CONFIGURING, State.CONFIGURED])

    def _feed(self, group: Group) -> Feed:
        is_ours = self._description.is_ours
        return Feed(
            group.format,
            self._counters,
            values=[self._values[name] for name in group.names],
            period=float(group.steps * self._resolution),
            is_periodic=is_ours or not all(each.discrete for each in group.variables),
            may_repeat=not is_ours,
        )

    def _begin(self) -> None:
        control, channel = self.control, self._channel
        assert channel is not None
        self._note_what_is_unknown()
        if self.streams:
            self._stream = Stream(channel, self._timeout)
            self._stream.listen()
            self._running_since = time.perf_counter()
        control.command(Kind.STC_run, [State.CONFIGURED], _RUN_STATES, _AT_ONCE)
        ready = [State.RUNNING, State.SYNCHRONIZED]
        if self.streams:
            self._run_if_ready(control.reach(ready, meanwhile=lambda: channel.send(self._frame())))
        else:
            self._run_if_ready(control.wait_for(ready, self._spec.sync_wait))
        control.patience = self._timeout

    def _note_what_is_unknown(self) -> None:
        variables = self._description.variables
        unheard = [name for group, feed in self._groups if not feed.frames for name in group.names]
        for name in [*unheard, *(name for name in self._inputs if name not in self._spec.safe)]:
            if variables[name].start is None:
                self._warn(f"'{name}' has no start value, so 0 is taken for it")
        for group, feed in self._groups:
            if not feed.is_periodic:
                self.notes.append(
                    f"it may send {_listed(group)} only on change, so a lost datagram can go unseen"
                )

    def _run_if_ready(self, state: State) -> None:
        """A slave in lock-step that is still SYNCHRONIZING takes the run's steps there."""
        self._is_synchronizing = state is State.SYNCHRONIZING
        if state is State.SYNCHRONIZED:
            self.control.command(Kind.STC_run, [State.SYNCHRONIZED], [State.RUNNING], _AT_ONCE)
            self.control.reach([State.RUNNING])
            if self._steps_done:
                until = to_seconds(self._start) + float(self._steps_done * self._resolution)
                self.notes.append(f"its steps until t = {until:.9g} s were taken in SYNCHRONIZING")

    def _step(self, now: int) -> None:
        self.control.attend()
        if self._stream is not None:
            self._note_head_start()
            self._measure(self._stream)
            return
        allowed = self._description.steps
        goal = (now - self._start) // (self._resolution * TICKS_PER_SECOND)
        while (due := goal - self._steps_done) >= allowed.least:
            self._stamp()
            steps = min(due, allowed.most)
            self._computer.step(steps, _RUN_STATES if self._is_synchronizing else [State.RUNNING])
            self._steps_done += steps
            if self._is_synchronizing:
                self._run_if_ready(self.control.reach(_RUN_STATES))
        self._take_outputs()

    def _note_head_start(self) -> None:
        if self._running_since is not None:
            if (lead := time.perf_counter() - self._running_since) > _HARMLESS_HEAD_START:
                self.notes.append(f"its clock had run for {lead:.2g} s at the first sample")
            self._running_since = None

    def _stamp(self) -> None:
        self._values[STAMP] = (int(self._values[STAMP]) + 1) & LARGEST_COUNT

    def _take_outputs(self) -> None:
        assert self._channel is not None
        self._take(self._channel.newest)

    def _release(self) -> None:
        control = self.control
        with closing(self._udp), closing(control.link):
            if control.is_registered:
                most = _RELEASE_AFTER_FAILURE_SECONDS if self._has_failed else _RELEASE_SECONDS
                control.patience = min(self._timeout, most)
                if self._stream is not None:
                    # Its next step takes up the safe values.
                    time.sleep(min(2 * self._shortest_period, most))
                with suppress(LinkError):
                    control.release()

    def _further_doubts(self) -> list[str]:
        doubts = [
            f"a change of {_listed(group)} was lost"
            for group, feed in self._groups
            if not feed.is_periodic and feed.order.has_missed
        ]
        if self._is_started and self._computer.was_late:
            doubts.append("a change of a discrete output arrived after its step")
        if self._is_synchronizing and self._steps_done:
            doubts.append(
                "it never left SYNCHRONIZING; if it needs time and not steps, raise 'sync_wait'"
            )
        return [*self._strays, *doubts]


def _listed(group: Group) -> str:
    return ", ".join(f"'{each.whole}'" for each in group.wholes)
