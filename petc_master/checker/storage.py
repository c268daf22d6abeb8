"""The stored V and region as functions of the states, and the units that they give the states."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import qr, solve_triangular

from petc_master.arrays import Floats
from petc_master.checker.loop import Loop, Refuted
from petc_master.checker.rates import moving, names_of
from petc_master.scenario.expressions import Apply, Constant, Name, Node, parse
from petc_master.scenario.squares import matrix_of_squares
from petc_master.scenario.synthesis import CertificateSpec

# Just within a limit, since that may be the very edge of the model's domain.
_INSIDE = 1 - 1e-7


class Storage:
    """V = |root·(x − rest)|² and the `others`, which are the integrals."""

    def __init__(self, loop: Loop, certificate: CertificateSpec) -> None:
        self._loop, self.copied = loop, _copied_states(loop)
        terms = {node: self._root_of(node) for node in map(parse, certificate.V)}
        self.others = [node for node in map(parse, certificate.V) if terms[node] is None]
        roots = [root for node in map(parse, certificate.V) if (root := terms[node])]
        slopes, offsets = _affine(roots, self.state_row, len(loop.states))
        self.root = slopes.toarray()
        if certificate.squares:
            matrix, of = matrix_of_squares(loop.scenario), map(parse, certificate.squares.of)
            slopes, more = _affine(list(of), self.state_row, len(loop.states))
            self.root = np.vstack([self.root, matrix @ slopes])
            offsets = np.append(offsets, matrix @ more)
        if not self.root.any():
            raise Refuted("V has no square of the states")

        # As many states as V has squares are kept. The others name the modes that it leaves out.
        sizes = np.linalg.norm(self.root, axis=0)
        scales = 1 / np.where(sizes, sizes, 1)
        turn, triangle, order = qr(self.root * scales, mode="economic", pivoting=True)
        rank = int(np.count_nonzero(np.abs(np.diag(triangle)) > 1e-14))
        kept, self.left_out = order[:rank], order[rank:]
        # Its columns span the ellipsoid on which the squares come to 1.
        self.axes = np.zeros((len(sizes), rank))
        self.axes[kept] = scales[kept, None] * solve_triangular(
            triangle[:rank, :rank], np.eye(rank)
        )
        self.modes = -self.axes @ (turn[:, :rank].T @ self.root[:, self.left_out])
        self.modes[self.left_out] = np.eye(len(self.left_out))
        self.rest = np.zeros(len(sizes))
        self.rest[self.left_out] = loop.start[self.left_out]
        for _ in range(2):  # the second time mends the rounding of the first
            self.rest -= self.axes @ (turn[:, :rank].T @ (self.root @ self.rest + offsets))

        self.level = certificate.region.level if certificate.region else np.inf
        self.usual = self._usual_value()
        self.axes *= np.sqrt(self.usual)
        self.units = np.linalg.norm(self.axes, axis=1)
        free = self.left_out
        own = np.maximum(np.abs(loop.start[free]), 1)
        self.units[free] = np.where(sizes[free], np.sqrt(self.usual) * scales[free], own)

    def state_row(self, name: Name) -> int:
        port = self._loop.port(name)
        if (row := int(self.copied[self._loop.read_row[port]])) < 0:
            raise Refuted(f"the certificate takes {name} for a state, and it is none")
        return row

    def __call__(self, moves: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """V and V', at these distances from rest."""
        squared, states = self.root @ moves, moves + self.rest[:, None]
        value, rate = (squared**2).sum(axis=0), 2 * (squared * (self.root @ rates)).sum(axis=0)
        for node in self.others:
            more = moving(node, lambda name: (states[k := self.state_row(name)], rates[k]))
            value, rate = value + more[0], rate + more[1]
        return value, rate

    def _root_of(self, node: Node) -> Node | None:
        match node:
            case Apply("power", (root, Constant(2))) if _is_affine(root):
                return root
        return None

    def _usual_value(self) -> float:
        """That of the region or the start, unless the states hardly move for it."""
        if self.level < 1e200:
            return self.level
        at_start = np.sum((self.root @ (self._loop.start - self.rest)) ** 2)
        reaches = np.linalg.norm(self.axes, axis=1) / np.maximum(np.abs(self.rest), 1)
        return float(max(at_start, (0.1 / reaches.max()) ** 2))


class Region:
    """Limits on sums of states, and on signals. A global proof has none."""

    def __init__(self, loop: Loop, storage: Storage, certificate: CertificateSpec) -> None:
        signals = {loop.port(name): row for row, name in enumerate(loop.signals)}
        limits, n = certificate.region.limits if certificate.region else (), len(loop.states)

        def column(name: Name) -> int:
            port = loop.port(name)
            return n + signals[port] if port in signals else storage.state_row(name)

        slopes, offsets = _affine([parse(each.of) for each in limits], column, n + len(signals))
        at_rest = slopes[:, :n] @ storage.rest + offsets
        low = _INSIDE * (np.array([each.min for each in limits]) - at_rest)[:, None]
        high = _INSIDE * (np.array([each.max for each in limits]) - at_rest)[:, None]
        if (low > 0).any() or (high < 0).any():
            raise Refuted("the region does not hold the point at which V is 0")
        of_states = abs(slopes[:, :n]).sum(axis=1) > 0
        self.faces, self._low, self._high = (
            slopes[of_states][:, :n],
            low[of_states],
            high[of_states],
        )
        self._of_signals = slopes[~of_states][:, n:], low[~of_states], high[~of_states]
        self.is_limited = bool(of_states.any())

    def room(self, steps: Floats, start: Floats | float = 0.0) -> Floats:
        """How many steps can be taken from the start. Both are changes of the faces' sums."""
        return _room(steps, self._low - start, self._high - start)

    def signals_within(self, signals: Floats) -> Floats:
        signals = signals.copy()
        faces, low, high = self._of_signals
        for row in range(faces.shape[0]):
            face = faces[[row]]
            signals[face.indices] *= np.minimum(_room(face @ signals, low[row], high[row]), 1)
        return signals


def _room(steps: Floats, low: Floats, high: Floats) -> Floats:
    rooms = np.where(steps != 0, np.where(steps > 0, high, low) / steps, np.inf)
    return np.asarray(rooms.min(axis=0, initial=np.inf).clip(0))


def _is_affine(node: Node) -> bool:
    if not isinstance(node, Apply):
        return True
    moving_ones = [each for each in node.arguments if names_of(each)]
    is_scaled = node.operation == "multiply" and len(moving_ones) < 2
    is_sum = node.operation in ("add", "negative")
    return (is_sum or is_scaled or not moving_ones) and all(map(_is_affine, moving_ones))


def _affine(
    nodes: Sequence[Node], column: Callable[[Name], int], width: int
) -> tuple[sparse.csr_array, Floats]:
    """Their slopes, and their values at 0."""
    slopes, offsets = sparse.lil_array((len(nodes), width)), np.zeros(len(nodes))
    for row, node in enumerate(nodes):
        names = names_of(node)
        if not _is_affine(node):
            raise Refuted(f"the certificate needs a sum of {names[0]} and others, and has a curve")
        axes = {name: (0.0, axis) for name, axis in zip(names, np.eye(len(names)), strict=True)}
        offsets[row], factors = moving(node, axes.__getitem__)
        for name, factor in zip(names, np.atleast_1d(factors), strict=False):
            slopes[row, column(name)] += factor
    return slopes.tocsr(), offsets


def _copied_states(loop: Loop) -> np.ndarray:
    """For each read, the state that it equals beside the start, or -1."""
    nudges = np.random.default_rng(0).uniform(1e-4, 2e-4, len(loop.start))
    nudges *= np.maximum(np.abs(loop.start), 1e-2)
    copied = np.full(len(loop.reads), -1)
    for part in loop.parts.values():
        names, first = part.plant.states, part.states.start
        for side in (1, -1) if names else ():
            states = loop.start[part.states] + side * nudges[part.states]
            point = np.append(states, loop.first_inputs[part.inputs])[:, None]
            gaps = np.abs(part.plant(point, part.names) - states) / nudges[part.states]
            if np.isfinite(gaps).all():
                copied[part.reads] = np.where(gaps.min(axis=1) < 1e-3, first + gaps.argmin(1), -1)
                break
        for row, name in enumerate(part.names, start=part.reads.start):
            copied[row] = first + names.index(name) if name in names else copied[row]
    loop.failure()
    return copied
