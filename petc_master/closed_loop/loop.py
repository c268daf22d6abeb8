"""The loop with its network. Each matrix acts on w = (x, e, v, p).

x is the states' distance from rest, e has the error of each held value that a law reads, v has the
signals, and p the nonlinear channels.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Floats
from petc_master.closed_loop.channels import Channels, Sector
from petc_master.closed_loop.forms import Form, Key, NotBounded, combined
from petc_master.closed_loop.jumps import outputs_do_not_jump
from petc_master.closed_loop.laws import Performance
from petc_master.closed_loop.matrices import Matrix, from_rows
from petc_master.closed_loop.operating_point import IdealLoop
from petc_master.closed_loop.parts import Parts
from petc_master.closed_loop.premises import Premise
from petc_master.closed_loop.reach import Reach, everywhere
from petc_master.closed_loop.staying_defined import all_is_defined
from petc_master.closed_loop.tracing import Tracer
from petc_master.closed_loop.wording import linear_text, rounded
from petc_master.plants.coupling.wiring import Port
from petc_master.scenario.expressions import Name, Node, spelt

# Below this share of the terms that it is made of, a sum counts as cancelled.
CANCELLED = 1e-9
_FROM_EQUATIONS = 1e-12


@dataclass(frozen=True)
class Error:
    sender: str
    is_own: bool  # of the sender's last sent value, which no link carries


@dataclass(frozen=True)
class AgentLoop:
    receivers: int
    held_names: list[Name]  # SENDER.output
    held_at_rest: Floats
    gains: Floats  # of the inputs on the held values
    laws: list[Node] | None  # where the loop has them as they are, and they are not linear
    inputs: list[Form]
    # Each row weighs the inputs to give the rate of an output that follows from them alone.
    known_rates: Floats


@dataclass(frozen=True)
class Loop:
    states: list[Port]
    at_rest: Floats
    errors: list[Error]
    signals: list[Name]
    columns: dict[int, int]  # in w, of each atom
    agents: dict[str, AgentLoop]
    rates: Matrix
    precision: float  # the share of its size by which an entry of those can be off
    output_rates: Matrix
    z: Matrix
    z_texts: list[str]
    z_at_rest: Floats
    z_is_linear: bool
    # For each state, the variables that are known to equal it.
    aliases: list[list[Port]]
    # Connected inputs that follow a control input directly, and so jump between two exchanges.
    jumping: list[Port]
    sectors: list[Sector]
    premises: list[Premise]  # those that do not hold everywhere
    # The faces of a box that those depend on, each with the most that the user allows.
    faces: dict[Key, float]

    def matrix(self, forms: Iterable[Form]) -> Matrix:
        return _matrix(forms, self.columns)


def closed_loop(ideal: IdealLoop, point: Floats, *, is_exact: bool = False) -> Loop:
    """Linearised at the point, unless `is_exact`; then it may raise NotBounded."""
    parts, scenario = ideal.parts, ideal.parts.scenario
    tracer = Tracer(ideal, point, is_exact=is_exact)
    atoms, held = tracer.atoms, tracer.held_values
    reach = Reach(atoms, held, starts_at_zero=scenario.spec.initial_estimates == "zero")
    channels = Channels(atoms, reach)
    of_plants = {name: tracer.rates(name) for name in parts.plants}
    rates = [channels.resolved(form) for forms in of_plants.values() for form in forms]
    agents, output_rates = {}, list[Form]()
    for name, laws in parts.laws.items():
        plant, outputs = laws.setup.spec.plant, ideal.held[name][: len(laws.setup.spec.outputs)]
        own_rates = [tracer.rate_of_read(index, of_plants[plant]) for index in outputs]
        output_rates += map(channels.resolved, own_rates)
        inputs = [tracer.input(index) for index in ideal.controlled[name]]
        is_as_written = is_exact and not laws.is_linear
        agents[name] = AgentLoop(
            receivers=scenario.receiver_count(name),
            held_names=laws.reads,
            held_at_rest=tracer.at_rest[ideal.held[name]],
            gains=tracer.gains[name],
            laws=laws.nodes if is_as_written else None,
            inputs=list(map(channels.resolved, inputs)),
            known_rates=_known_rates(ideal.input_slopes(name, point), inputs, own_rates),
        )
    given = scenario.spec.performance
    z_texts = list(given.z) if given else _default_z(parts, tracer.gains)
    performance = Performance(z_texts)
    if not (is_exact or performance.is_linear):
        ideal.check_z_is_smooth(performance, tracer.at_rest)
    z = list(map(channels.resolved, tracer.performance(performance)))
    channels.add_held_sectors()
    premises = _premises(ideal, tracer, reach) if is_exact else []

    rows = [*rates, *output_rates, *z, *(form for each in agents.values() for form in each.inputs)]
    rows += (form for sector in channels.sectors for form in (sector.output, sector.argument))
    used = {*atoms.states, *atoms.signals}.union(*(form.terms for form in rows))
    columns = {atom: column for column, atom in enumerate(sorted(used))}
    self_links = {link.sender for link in scenario.links if link.sender == link.receiver}
    errors = [
        Error(each.sender, is_own=each.sender == each.holder and each.sender not in self_links)
        for atom, each in zip(atoms.errors, held, strict=True)
        if atom in used
    ]
    driven = [(each.target, tracer.input(ideal.input_index[each.target])) for each in parts.drives]
    n = len(ideal.states)
    z_matrix, z_at_rest = _matrix(z, columns), np.array([form.rest for form in z])
    z_at_rest[
        np.abs(z_at_rest) < 1e-12 * abs(z_matrix[:, :n]).sum(axis=1) * np.abs(point).max()
    ] = 0
    if not given:
        z_texts = list(map(_from_rest, z_texts, z_at_rest.tolist()))
        z_at_rest[:] = 0
    return Loop(
        states=ideal.states,
        at_rest=point[:n],
        errors=errors,
        signals=tracer.signals,
        columns=columns,
        agents=agents,
        rates=_matrix(rates, columns),
        precision=_FROM_EQUATIONS if _is_from_equations(parts, is_exact) else CANCELLED,
        output_rates=_matrix(output_rates, columns),
        z=z_matrix,
        z_texts=z_texts,
        z_at_rest=z_at_rest,
        z_is_linear=performance.is_linear,
        aliases=_aliases(ideal, tracer, point),
        jumping=[port for port, form in driven if any(atom in atoms.errors for atom in form.terms)],
        sectors=channels.sectors,
        premises=premises,
        faces=_faces(parts, tracer, reach, channels.sectors, premises) if is_exact else {},
    )


def _matrix(forms: Iterable[Form], columns: dict[int, int]) -> Matrix:
    rows = [{columns[atom]: factor for atom, factor in form.terms.items()} for form in forms]
    return from_rows(rows, len(columns))


def _is_from_equations(parts: Parts, is_exact: bool) -> bool:
    """Else some slopes may be difference quotients."""
    return all(part.structure for part in parts.plants.values()) and (is_exact or not parts.doubts)


def _known_rates(slopes: Floats, inputs: list[Form], rates: Sequence[Form]) -> Floats:
    def is_known(row: Floats, rate: Form) -> bool:
        rest = combined([(-1, rate), *zip(row.tolist(), inputs, strict=True)])
        return bool(rate.terms) and not rest.terms

    return slopes[[is_known(row, rate) for row, rate in zip(slopes, rates, strict=True)]]


def _aliases(ideal: IdealLoop, tracer: Tracer, point: Floats) -> list[list[Port]]:
    aliases = [[state] for state in ideal.states]
    for index, port in enumerate(ideal.reads):
        form = tracer.read(index)
        for atom in form.terms:
            if atom in tracer.atoms.states and form == Form(point[atom], {atom: 1}):
                aliases[atom].append(port)
    return aliases


def _premises(ideal: IdealLoop, tracer: Tracer, reach: Reach) -> list[Premise]:
    found: list[Premise] = []
    found += outputs_do_not_jump(ideal, tracer, reach)

    found += all_is_defined(ideal.parts, tracer, reach)
    return [each for each in found if not each.holds(everywhere)]


def _faces(
    parts: Parts, tracer: Tracer, reach: Reach, sectors: list[Sector], premises: list[Premise]
) -> dict[Key, float]:
    faces = defaultdict[Key, float](lambda: np.inf)
    for sector in sectors:
        sector.bounds(faces.__getitem__)
    for premise in premises:
        premise.holds(faces.__getitem__)
    limits: dict[Key, float] = {}
    for name, part in parts.plants.items():
        for local, distance in part.gains.within.items() if part.gains else ():
            form, named = tracer.coordinate(name, local), defaultdict[Key, float](lambda: 1.0)
            low, high = reach.of(form, named.__getitem__)
            if any(atom in tracer.atoms.meanings for atom in form.terms):
                raise NotBounded("'within' on an input that a nonlinear term drives")
            for face in named:
                limits[face] = min(distance / max(-low, high), limits.get(face, np.inf))
    return dict(faces) | limits


def _from_rest(text: str, at_rest: float) -> str:
    return linear_text([(1, text), (-rounded(at_rest, 13), "")])


def _default_z(parts: Parts, gains: dict[str, Floats]) -> list[str]:
    """L·y where the laws vanish on agreement, and else the outputs."""
    differences = []
    outputs = []
    seeks_agreement = True
    for agent, laws in parts.laws.items():
        links = parts.scenario.heard_by(agent)
        for output in dict.fromkeys(name.name for name in laws.reads):
            on_output = gains[agent][:, [name.name == output for name in laws.reads]]
            left = np.abs(on_output.sum(axis=1))
            seeks_agreement &= bool((left <= CANCELLED * np.abs(on_output).sum(axis=1)).all())
            if (own := Name(agent, output)) not in laws.reads:
                continue
            outputs.append(spelt(own))
            heard = [(link.weight, Name(link.sender, output)) for link in links]
            terms = [(-weight, spelt(name)) for weight, name in heard if name in laws.reads]
            if on_output.any() and terms:
                differences.append(linear_text([(-sum(w for w, _ in terms), spelt(own)), *terms]))
    return differences if seeks_agreement and differences else outputs
