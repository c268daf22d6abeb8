"""Turn the nonlinear atoms into channels p, each held between two multiples of an argument."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from petc_master.closed_loop import bounds
from petc_master.closed_loop.bounds import Bounds
from petc_master.closed_loop.curves import Mixture, as_function
from petc_master.closed_loop.forms import (
    Atoms,
    Curve,
    Form,
    Key,
    Product,
    Stated,
    combined,
    form_of,
    unit,
)
from petc_master.closed_loop.reach import Box, Reach
from petc_master.scenario.expressions import Node


@dataclass(frozen=True, eq=False)
class Sector:
    """output = gain·argument, with the gain within `bounds`, less `slope`."""

    channel: int  # the atom that this holds in check
    kind: Hashable
    output: Form
    argument: Form
    bounds: Callable[[Box], Bounds]
    slope: float = 0.0  # at rest, which the linear part of the loop has taken
    mixture: Mixture | None = None  # the function, where V can hold its integral


class Channels:
    """Like terms of one equation share a channel, which bounds their sum far more tightly."""

    def __init__(self, atoms: Atoms, reach: Reach) -> None:
        self._atoms, self._reach = atoms, reach
        self.sectors: list[Sector] = []
        self._singles: dict[int, Form] = {}
        # By argument and step: the mixtures that have a channel, each with its form.
        self._curves: dict[tuple[Key, Key], list[tuple[Mixture, Form]]] = defaultdict(list)

    def resolved(self, form: Form) -> Form:
        """The same quantity, in terms of states, errors, signals and channels."""
        if not any(atom in self._atoms.meanings for atom in form.terms):
            return form
        parts, mixtures = [], defaultdict[tuple[Key, Key], dict[Node, float]](dict)
        split = combined((factor, self._split(atom)) for atom, factor in form.terms.items())
        for atom, factor in split.terms.items():
            match self._atoms.meanings.get(atom):
                case Curve(argument, function, step):
                    mixtures[argument, step][function] = factor
                case Product() | Stated() as meaning:
                    parts.append((factor, self._single(atom, meaning)))
                case _:
                    parts.append((factor, unit(atom)))
        for place, mixture in mixtures.items():
            parts.append((1, self._known(place, mixture) or self._new_curve(place, mixture)))
        return combined(parts).at(form.rest)

    def add_held_sectors(self) -> None:
        """f(a + e) lies in its own sector too, which says more than f's slopes do."""
        for (argument, step), found in list(self._curves.items()):
            for mixture, difference in found if step else ():
                if plain := self._known((argument, ()), mixture):
                    self._add_held_sector(argument, step, mixture, plain, difference)

    def _add_held_sector(
        self, argument: Key, step: Key, mixture: Mixture, plain: Form, difference: Form
    ) -> None:
        function, held = as_function(mixture), form_of(argument + step)
        slope, resolved = bounds.slope_at_zero(function), self.resolved(held)
        self.sectors.append(
            Sector(
                max(difference.terms),
                ("held", function),
                combined([(1, plain), (1, difference), (-slope, resolved)]),
                resolved,
                lambda box: bounds.secants(function, self._reach.of(held, box)),
                slope,
            )
        )

    def _split(self, atom: int) -> Form:
        """A term of held values is that of the true ones, which a plant's may cancel, and more."""
        define = self._atoms.define
        match self._atoms.meanings.get(atom):
            case Curve(argument, function) if all(parts := self._apart(argument)):
                curves = Curve(parts[0], function), Curve(parts[0], function, parts[1])
                return combined((1, unit(define(curve))) for curve in curves)
            case Product(left, right):
                (a, left_error), (b, right_error) = self._apart(left), self._apart(right)
                pairs = [(a, b), (a, right_error), (left_error, right)]
                return combined(self._product(*pair) for pair in pairs if all(pair))
        return unit(atom)

    def _apart(self, key: Key) -> tuple[Key, Key]:
        """Its terms that are no errors, and those that are."""
        errors = tuple(term for term in key if term[0] in self._atoms.errors)
        return tuple(term for term in key if term not in errors), errors

    def _product(self, *factors: Key) -> tuple[float, Form]:
        (a, left), (b, right) = (form_of(each).normalised() for each in factors)
        return a * b, unit(self._atoms.define(Product(*sorted((left, right)))))

    def _single(self, atom: int, meaning: Product | Stated) -> Form:
        if atom not in self._singles:
            if isinstance(meaning, Stated):
                argument, limits = form_of(meaning.argument), (meaning.low, meaning.high)
                sectors = [(("stated", meaning.place[1]), argument, lambda _: limits)]
            else:
                left, right = form_of(meaning.left), form_of(meaning.right)
                sectors = [
                    (("left", ""), right, lambda box: self._reach.of(left, box)),
                    (("right", ""), left, lambda box: self._reach.of(right, box)),
                ]
            resolved = [(kind, self.resolved(each), limit) for kind, each, limit in sectors]
            channel = self._atoms.define(object())
            self._singles[atom] = p = unit(channel)
            self.sectors += [Sector(channel, kind, p, *rest) for kind, *rest in resolved]  # type: ignore[arg-type]
        return self._singles[atom]

    def _known(self, place: tuple[Key, Key], mixture: Mixture) -> Form | None:
        """As a sum of the channels that there are, so that no relation between them is lost."""
        if not (found := self._curves.get(place)):
            return None
        functions = list(dict.fromkeys(f for each, _ in [*found, (mixture, None)] for f in each))
        basis = np.array([[each.get(f, 0.0) for each, _ in found] for f in functions])
        wanted = np.array([mixture.get(f, 0.0) for f in functions])
        shares = np.linalg.lstsq(basis, wanted)[0]
        if (np.abs(basis @ shares - wanted) > 1e-12 * np.abs(wanted)).any():
            return None
        return combined(zip(shares.tolist(), (form for _, form in found), strict=True))

    def _new_curve(self, place: tuple[Key, Key], mixture: Mixture) -> Form:
        scale = max(mixture.values(), key=abs)
        mixture = {function: factor / scale for function, factor in mixture.items()}
        function, (true, step) = as_function(mixture), place
        slope, argument = bounds.slope_at_zero(function), self.resolved(form_of(step or true))
        ends = form_of(true), form_of(true + step)

        def limits(box: Box) -> Bounds:
            reach = bounds.hull(self._reach.of(each, box) for each in ends)
            return (bounds.slopes if step else bounds.secants)(function, reach)

        channel = self._atoms.define(object())
        is_integrable = not step and all(atom in self._atoms.states for atom, _ in true)
        kind, integrand = (bool(step), function), mixture if is_integrable else None
        self.sectors.append(
            Sector(channel, kind, unit(channel), argument, limits, slope, integrand)
        )
        whole = combined([(1, unit(channel)), (slope, argument)])
        self._curves[place].append((mixture, whole))
        return combined([(scale, whole)])
