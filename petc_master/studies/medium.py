"""What `cosim design` says of a shared medium."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from petc_master.engine.contention import identifiers_text, rate_text, with_identifiers
from petc_master.engine.timing import Timing
from petc_master.etm.design import shown
from petc_master.network.media.advice import STANDARD_BIT_RATES, Fit, fit, slowest_fit
from petc_master.network.media.bounds import demand_of
from petc_master.network.media.plan import Bus
from petc_master.results.recording.frames import percent
from petc_master.scenario.medium import CanFd, CanSpec, Tdma, Wireless
from petc_master.text import listed
from petc_master.ticks import NEVER, to_seconds

_MOST_NAMES = 5


@dataclass(frozen=True)
class MediumDesign:
    timing: Timing
    bus: Bus
    # At the medium's own bit rate, and at the lowest standard one. None if nothing fits.
    here: Fit | None
    slowest: Fit | None

    @property
    def loads(self) -> tuple[float, float]:
        """Of all, and of the other traffic, if each sends as often as it can."""
        demand = demand_of(self.bus.senders, self.timing.spacings)
        return demand.load, demand[len(self.timing.spacings) :].load

    @property
    def is_provable(self) -> bool:
        """Whether there is anything to prove, and the medium is of a kind that allows it."""
        return bool(self.timing.needs.limits) and not isinstance(self.bus.spec, Wireless)

    def figures(self) -> dict[str, Any]:
        delays, (load, other_load) = self.timing.worst_delays, self.loads
        figures: dict[str, Any] = {
            "kind": self.bus.spec.kind,
            "load": load,
            "other_load": other_load,
            "fits": self.is_provable and self.here is not None and not self.here.identifiers,
            "lowest_bit_rate": self.slowest.bit_rate if self.slowest else None,
            "traffic": {
                each.name: {
                    "period": to_seconds(each.period),
                    "frame_time": to_seconds(each.duration),
                    "worst_delay": (delay := delays[each.name]) and to_seconds(delay),
                }
                for each in self.bus.senders
                if each.period
            },
        }
        if isinstance(self.bus.spec, CanSpec):
            figures["identifiers"] = self._identifiers(self.here)
            figures["identifiers_at_lowest_bit_rate"] = self._identifiers(self.slowest)
        return figures

    def lines(self) -> Iterator[str]:
        spec, (load, other_load) = self.bus.spec, self.loads
        others = f", {percent(other_load)} of it from other traffic" if other_load else ""
        yield f"The medium is {self._described()}, with a load of at most {percent(load)}{others}."
        if late := [
            each.name
            for each in self.bus.senders
            if each.period and (self.timing.worst_delays[each.name] or NEVER) > each.period
        ]:
            names = ", ".join(late[:_MOST_NAMES]) + (", …" if len(late) > _MOST_NAMES else "")
            yield f"Of the other traffic, {len(late)} can be later than their period: {names}."
        if unbounded := self.bus.unbounded_above(self.timing.needs.limits):
            yield (
                f"No least spacing is known for {listed(unbounded)}. The load and the worst delays "
                "hold only while each keeps to its period."
            )
        if isinstance(spec, Wireless):
            yield "Any frame can be lost, so nothing is proved. The worst delays are of the rest."
        if not self.is_provable:
            return
        if self.here and not self.here.identifiers:
            yield "Every agent's worst delay fits its room."
        elif self.here and self.here.identifiers:
            yield f"Other identifiers fit: {identifiers_text(self.here.identifiers)}."
        elif isinstance(spec, CanSpec):
            yield "No identifiers fit at this bit rate."
        if self.slowest:
            rate = rate_text(self.slowest.bit_rate) + with_identifiers(self.slowest)
            yield f"The lowest standard bit rate at which the delays are proved is {rate}."
        else:
            yield f"No standard bit rate up to {rate_text(STANDARD_BIT_RATES[-1])} fits."

    def _identifiers(self, found: Fit | None) -> dict[str, int] | None:
        own = {each.name: each.identifier for each in self.bus.senders if not each.period}
        return (found.identifiers or own) if found else None

    def _described(self) -> str:
        spec = self.bus.spec
        if isinstance(spec, Wireless):
            return "IEEE 802.15.4"
        rate = rate_text(spec.bit_rate)
        if isinstance(spec, Tdma):
            return f"TDMA at {rate} in {len(self.bus.owners):,} slots of {shown(self.bus.slot)} s"
        if isinstance(spec, CanFd):
            return f"CAN FD at {rate} and {rate_text(spec.data_bit_rate or spec.bit_rate)}"
        return f"CAN at {rate}"


def design_medium(timing: Timing) -> MediumDesign | None:
    if (bus := timing.bus) is None:
        return None
    needs = timing.needs
    if not needs.limits:
        return MediumDesign(timing, bus, None, None)
    return MediumDesign(timing, bus, fit(bus, needs), slowest_fit(timing.scenario, bus, needs))
