"""Beyond its domain the loop has no solution, whether or not the proof feels that term."""

from collections.abc import Iterator
from functools import partial

from petc_master.closed_loop.domain import edges_of
from petc_master.closed_loop.forms import Form
from petc_master.closed_loop.parts import Parts
from petc_master.closed_loop.premises import Premise
from petc_master.closed_loop.reach import Box, Reach
from petc_master.closed_loop.tracing import Tracer


def all_is_defined(parts: Parts, tracer: Tracer, reach: Reach) -> Iterator[Premise]:
    for name, part in parts.plants.items():
        if part.domain.unknown:
            raise part.domain.unknown
        for what, edge in part.domain.edges.items():
            is_inside = partial(_is_zero, tracer.in_plant(name, edge), reach)
            yield Premise(is_inside, f"{what} in the plant of {name}")
    for name, laws in parts.laws.items():
        for what, edge in (each for law in laws.nodes for each in edges_of(law).items()):
            is_inside = partial(_is_zero, tracer.in_law(name, edge), reach)
            yield Premise(is_inside, f"{what} in the control law of {name}")


def _is_zero(count: Form, reach: Reach, box: Box) -> bool:
    return count.rest + reach.of(count, box)[1] < 0.5
