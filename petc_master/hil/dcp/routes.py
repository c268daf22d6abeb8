"""Where the master and its slaves send to. No two slaves of a run share a port."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, islice

from petc_master.errors import InputError
from petc_master.hil.dcp.description import Description
from petc_master.hil.links import Endpoint, check_route, is_in_use, resolve, spell
from petc_master.scenario.hardware import LOOPBACK, DcpSpec, split_address

_ANYWHERE = "0.0.0.0"
# Of a range of ports, the most that are looked at for one that nothing uses.
_MOST_TRIED = 32


@dataclass
class Routes:
    own: Endpoint  # where the master takes outputs
    control: Endpoint
    data: Endpoint  # where the slave takes inputs
    choices: tuple[range, ...]  # the ports that `data` may have


def routes(spec: DcpSpec, description: Description) -> Routes:
    if spec.udp is not None:
        control = resolve(spec.udp, "udp")
    elif description.host in (None, _ANYWHERE) or description.port is None:
        raise InputError("the description has no address", 'Give udp = "HOST:PORT".', key="udp")
    else:
        control = _described(description.host, description.port)
    own = resolve(spec.listen or f"{LOOPBACK}:0", "listen")
    if own[0] == _ANYWHERE:
        raise InputError(
            "the slave must be told one address to send to",
            "Give the address of this machine on the slave's network.",
            key="listen",
        )
    choices = () if spec.data else _data_ports(description, control[1])
    data = control[0], choices[0].start if choices else control[1]
    if spec.data is not None:
        data = resolve(spec.data, "data")
    elif spec.udp is None and description.data_host not in (None, _ANYWHERE):
        data = _described(description.data_host, data[1])
    check_route(own, control)
    check_route(own, data)
    return Routes(own, control, data, choices or (range(data[1], data[1] + 1),))


def share_ports(slaves: Mapping[str, Routes]) -> None:
    """Give each slave, by its plant's name, a data port of its own."""
    taken: dict[Endpoint, str] = {}
    for name, each in slaves.items():
        if (other := taken.setdefault(each.control, name)) != name:
            raise InputError(
                f"plants '{other}' and '{name}' are both the slave at {spell(each.control)}",
                "Start a slave for each, and give its address as 'udp'.",
            )
    for name in sorted(slaves, key=lambda name: sum(map(len, slaves[name].choices))):
        slave = slaves[name]
        offered = ((slave.data[0], port) for port in chain(*slave.choices))
        left = list(islice((e for e in offered if taken.get(e, name) == name), _MOST_TRIED))
        if not left:
            raise InputError(
                f"the slaves of plants '{taken[slave.data]}' and '{name}' would both take their "
                f"inputs at {spell(slave.data)}",
                'Give one of them another port that it allows: data = "HOST:PORT".',
            )
        # A port that is in use may be held by the slave itself.
        slave.data = left[0] if len(left) == 1 else min(left, key=is_in_use)
        taken[slave.data] = name


def _data_ports(description: Description, control: int) -> tuple[range, ...]:
    """None if the control port will do: one socket keeps inputs and commands in order."""
    ports = tuple(range(max(e.start, 1), e.stop) for e in description.data_ports if e.stop > 1)
    follows_control = all(len(each) == 1 and each.start == description.port for each in ports)
    return () if follows_control or any(control in each for each in ports) else ports


def _described(host: str | None, port: int) -> Endpoint:
    try:
        split_address(written := f"{host}:{port}")
    except ValueError:
        raise InputError(
            f"the description's host '{host}' is not valid", 'Give udp = "HOST:PORT".', key="udp"
        ) from None
    return resolve(written, "description")
