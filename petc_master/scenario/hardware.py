"""The keys of a plant that runs outside this process."""

from petc_master.scenario.base import Spec


class RigSpec(Spec):
    udp: str
    listen: str
    send: tuple[str, ...]
    receive: tuple[str, ...]


class DcpSpec(Spec):
    description: str


class RealtimeSpec(Spec):
    speed: float = 1.0
