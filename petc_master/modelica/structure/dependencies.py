"""Which known values each variable is computed from."""

from collections.abc import Iterable, Mapping, Sequence

from petc_master.modelica.flat.model import Variable
from petc_master.modelica.structure.sorting import Block

Dependencies = dict[Variable, frozenset[Variable]]


def dependencies(blocks: Sequence[Block], roots: Iterable[Variable]) -> Dependencies:
    return _spread(blocks, {root: frozenset([root]) for root in roots})


def through_events(
    blocks: Sequence[Block], direct: Dependencies, copies: Mapping[Variable, list[Variable]]
) -> Dependencies:
    """With the inputs that act within one instant, by way of an event.

    `copies` gives, for each pre() and each state, what an event puts into it.
    """
    found = direct
    while True:
        grown = dict(found)
        for copy, sources in copies.items():
            inputs = (r for v in sources for r in found.get(v, ()) if r.role == "input")
            grown[copy] = found.get(copy, frozenset()).union(inputs)
        if (grown := _spread(blocks, grown)) == found:
            return found
        found = grown


def _spread(blocks: Sequence[Block], found: Dependencies) -> Dependencies:
    for block in blocks:
        # A when clause has fired by the time that pre() catches up: y = pre(x) there is a delay.
        is_when = not block.operator and all(v.is_held for v in block.unknowns)
        reads = (v for v in block.reads if not (is_when and v.role == "given"))
        together = frozenset[Variable]().union(*(found.get(v, ()) for v in reads))
        found.update(dict.fromkeys(block.unknowns, together))
    return found
