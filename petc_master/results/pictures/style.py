"""Colours, limit lines and labels, which the PNG pictures and the pages have in common."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MOST_NAMED, MOST_LABELLED = 10, 24
NOBODY = -1
NEUTRAL = "#3c4450"


def colours(count: int) -> list[str]:
    """A few that are easy to tell apart, or many along a scale."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    if count <= MOST_NAMED:
        return [to_hex(each) for each in colormaps["tab10"](np.arange(count))]
    return [to_hex(each) for each in colormaps["viridis"](np.linspace(0, 0.9, count))]


@dataclass(frozen=True)
class LimitLine:
    """Agents with the same limit take turns at its dashes. That of a crowd is NOBODY's."""

    owner: int
    level: float
    turn: int = 0
    turns: int = 1

    def dashes(self, length: int) -> tuple[int, tuple[int, int]]:
        """The offset, and how long a dash and the pause after it are."""
        period = 2 * length * self.turns
        return (period - 2 * length * self.turn) % period, (length + 1, period - length - 1)


def limit_lines(levels: Sequence[float | None]) -> list[LimitLine]:
    """From each agent's limit. Of many levels only the least and the greatest are drawn."""
    owners = defaultdict(list)
    for agent, level in enumerate(levels):
        if level:
            owners[float(f"{level:.3g}")].append(agent)  # closer ones would hide each other
    drawn = sorted(owners) if len(owners) <= MOST_NAMED else [min(owners), max(owners)]
    lines = []
    for agents in map(owners.__getitem__, drawn):
        if len(agents) > MOST_NAMED:
            lines.append(LimitLine(NOBODY, levels[agents[0]] or 0))
        else:
            lines += [LimitLine(a, levels[a] or 0, k, len(agents)) for k, a in enumerate(agents)]
    return lines


def name_places(count: int) -> list[int]:
    """Which names stand along an axis: all, or a few that are evenly spaced."""
    shown = count if count <= MOST_LABELLED else 6
    return [round(place) for place in np.linspace(0, count - 1, shown)]


def shortened(name: str, length: int = 30) -> str:
    return name if len(name) <= length else f"{name[: length - 1]}…"


def with_unit(name: str, unit: str) -> str:
    return shortened("η" if name == "eta" else name, 20) + (
        f" [{shortened(unit, 12)}]" if unit else ""
    )
