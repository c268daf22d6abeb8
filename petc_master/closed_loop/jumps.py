"""The trigger bounds a held value's error through the output's rate, which misses a jump."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from petc_master.closed_loop import bounds
from petc_master.closed_loop.curves import as_function
from petc_master.closed_loop.forms import Atoms, Curve, Form, Key, Product, form_of
from petc_master.closed_loop.operating_point import IdealLoop
from petc_master.closed_loop.premises import Premise
from petc_master.closed_loop.reach import Box, Reach
from petc_master.closed_loop.tracing import Tracer
from petc_master.scenario.expressions import Node


def outputs_do_not_jump(ideal: IdealLoop, tracer: Tracer, reach: Reach) -> Iterator[Premise]:
    for agent, laws in ideal.parts.laws.items():
        for output, index in zip(laws.setup.spec.outputs, ideal.held[agent], strict=False):
            yield Premise(
                partial(_is_continuous, tracer.read(index), tracer.atoms, reach),
                f"the output '{output}' of {agent} can jump within reach of this run, and the "
                "proof needs outputs that move continuously",
                "Transmit the value before it is rounded or switched, or send it through a lag. A "
                "'payload' rounds what is sent.",
            )


def _is_continuous(form: Form, atoms: Atoms, reach: Reach, box: Box) -> bool:
    """The terms of one argument are taken together, since their jumps can cancel."""
    mixtures, factors = defaultdict[Key, dict[Node, float]](dict), list[Key]()
    for atom, factor in form.terms.items():
        match atoms.meanings.get(atom):
            case Curve(argument, function):
                mixtures[argument][function] = factor
            case Product(left, right):
                factors += left, right
    inner = [_is_continuous(form_of(key), atoms, reach, box) for key in (*mixtures, *factors)]
    slopes = [bounds.slopes(as_function(m), reach.of(form_of(a), box)) for a, m in mixtures.items()]
    # A jump leaves the slope with no bound on either side.
    return all(inner) and all(min(-low, high) < math.inf for low, high in slopes)
