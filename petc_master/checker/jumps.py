"""Look for a jump in a transmitted output, whose rate is then unbounded where it seems to be 0."""

import numpy as np

from petc_master.arrays import Floats
from petc_master.checker.inequality import Inequality
from petc_master.checker.loop import Part, Refuted
from petc_master.text import listed

_PIECES, _ZOOMS = 16, 8
_LEAST_JUMP = 1e-7  # of the output's size


def look_for_jumps(inequality: Inequality, ends: Floats) -> None:
    """On the line between each two successive points, in one plant after the other."""
    loop = inequality.loop
    parts = list({agent.spec.plant: loop.parts[agent.spec.plant] for agent in loop.agents}.values())
    moves = ends[inequality.states]
    states, inputs = (
        moves + inequality.storage.rest[:, None],
        inequality.slopes.likely_inputs(moves),
    )
    for number in range(states.shape[1] - 1):
        part = parts[number % len(parts)]
        line = np.vstack(
            [each[:, number : number + 2] for each in (states[part.states], inputs[part.inputs])]
        )
        _zoom_in(inequality, part, *line.T)
    loop.failure()


def _zoom_in(inequality: Inequality, part: Part, first: Floats, last: Floats) -> None:
    """Follow the piece that changes least like the others. A jump is a change that stays."""
    loop, slopes = inequality.loop, inequality.slopes
    rows = np.intersect1d(loop.originals, np.arange(part.reads.start, part.reads.stop))
    changes, shares, n = [], np.linspace(0, 1, _PIECES + 1), len(part.plant.states)
    for _ in range(_ZOOMS):
        points = first[:, None] + np.outer(last - first, shares)
        outputs = part.from_states(points[:n], points[n:])[rows - part.reads.start]
        if not np.isfinite(outputs).all():
            return
        least = _LEAST_JUMP * (np.abs(outputs).max(axis=1) + 1e-3 * slopes.read_units[rows])
        steps = np.diff(outputs) / least[:, None]
        oddness = np.abs(steps - np.median(steps, axis=1, keepdims=True)) * (np.abs(steps) > 1)
        if not (oddness > 1).any():
            return
        row, k = np.unravel_index(oddness.argmax(), oddness.shape)
        first, last = points[:, k], points[:, k + 1]
        changes.append(abs(outputs[row, k + 1] - outputs[row, k]))
    # In a difference of large states, rounding makes steps too.
    rounding = 1e-12 * (slopes.read_terms[[rows[row]]][:, part.states] @ np.abs(first[:n]))[0]
    if changes[-1] > max(0.9 * max(changes[-3:]), rounding):
        names = (f"{part.plant.name}.{name}" for name in part.plant.states)
        place = listed(f"{name} = {value:.6g}" for name, value in zip(names, first, strict=False))
        raise Refuted(
            f"at {place}, the output {loop.reads[rows[row]]} jumps from {outputs[row, k]:.6g} to "
            f"{outputs[row, k + 1]:.6g}"
        )
