"""Draw who sends to whom, and which agents' plants are coupled."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from petc_master.arrays import Floats, Integers
from petc_master.results.analysis.history import History
from petc_master.results.pictures.fonts import fit_fonts
from petc_master.results.pictures.style import MOST_LABELLED, colours, name_places, shortened
from petc_master.scenario.checks import port

_MOST_PIVOTS = 40
_MOST_LINES = 20_000
_LINK, _COUPLING = "#55606e", "#f0a030"


def topology_figure(history: History) -> tuple[Figure, str]:
    """The graph beside its adjacency matrix, and how to read them."""
    scenario, names = history.scenario, history.names
    index = {name: number for number, name in enumerate(names)}
    links = _pairs([(index[link.sender], index[link.receiver]) for link in scenario.links])
    connections = scenario.spec.coupling.connections if scenario.spec.coupling else ()
    owners = [[port(end).scope for end in ends] for ends in connections]
    coupled = _pairs([(index[a], index[b]) for a, b in owners if a in index and b in index])
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    graph, matrix = figure.subplots(1, 2, width_ratios=(1.3, 1))
    shades = colours(len(names))
    caption = f"Agents: {len(names):,}. Links, each counted one way: {len(links):,}."
    if len(names) <= MOST_LABELLED:
        places = _draw_circle(graph, names, links, shades)
        caption += " An arrow points at the receiver; a ring is a link to the agent itself."
    else:
        places = _spread_out(len(names), np.concatenate([links, coupled]))
        shown = links[:: 1 + len(links) // _MOST_LINES]
        alpha = float(np.clip(1000 / (len(shown) + 1), 0.05, 0.8))
        graph.add_collection(
            LineCollection(list(places[shown]), color=_LINK, lw=0.5, alpha=alpha, rasterized=True)
        )
        size = np.clip(4000 / len(names), 1, 50)
        graph.scatter(places[:, 0], places[:, 1], s=size, c=shades, lw=0, zorder=3, rasterized=True)
        caption += " Colours run from the first agent to the last."
    if coupled.size:
        graph.add_collection(
            LineCollection(list(places[coupled]), color=_COUPLING, lw=3, zorder=0, rasterized=True)
        )
        caption += " Orange joins agents whose plants are coupled."
    graph.set_aspect("equal", adjustable="datalim")
    graph.set_axis_off()
    _draw_matrix(matrix, names, links)
    return fit_fonts(figure), caption


def _pairs(pairs: list[tuple[int, int]]) -> Integers:
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def _circle(count: int) -> Floats:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _draw_circle(panel: Axes, names: list[str], links: Integers, shades: list[str]) -> Floats:
    places = _circle(len(names))
    for sender, receiver in links.tolist():
        start, end = tuple(places[sender]), tuple(places[receiver])
        if sender == receiver:
            panel.scatter(start[0], start[1], s=420, facecolors="none", edgecolors=_LINK)
        else:
            arrow = FancyArrowPatch(start, end, arrowstyle="-|>", shrinkA=8, shrinkB=8)
            arrow.set(color=_LINK, linewidth=0.8, mutation_scale=11)
            panel.add_patch(arrow)
    panel.scatter(places[:, 0], places[:, 1], s=170, c=shades, zorder=3)
    for name, (x, y) in zip(names, places, strict=True):
        side = "center" if abs(x) < 0.01 else "left" if x > 0 else "right"
        panel.text(1.14 * x, 1.17 * y, shortened(name, 14), ha=side, va="center", parse_math=False)
    panel.update_datalim([(-1.7, -1.2), (1.7, 1.2)])
    return places


def _spread_out(count: int, pairs: Integers) -> Floats:
    """Multidimensional scaling of the hops to a few pivots, which stays fast at any size."""
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count)).tocsr()
    pivots = np.linspace(0, count, min(count, _MOST_PIVOTS), endpoint=False).astype(int)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    if not 2 < hops.max() < np.inf:
        return _circle(count)  # in a dense graph, or between separate parts, hops tell nothing
    squares = hops**2 - (hops**2).mean(axis=0)
    directions, sizes, _ = np.linalg.svd(
        squares - squares.mean(axis=1, keepdims=True), full_matrices=False
    )
    places: Floats = directions[:, :2] * np.sqrt(sizes[:2])
    return places


def _draw_matrix(panel: Axes, names: list[str], links: Integers) -> None:
    side = max(200 / len(names), 1.5) if len(names) > 8 else 22
    senders, receivers = links.T
    panel.plot(receivers, senders, "s", ms=side, mew=0, color=_LINK, rasterized=True)
    places = name_places(len(names))
    labels = [shortened(names[place], 14) for place in places]
    size = "small" if len(places) > 12 else "medium"
    panel.set_xticks(places, labels, parse_math=False, size=size, rotation=90)
    panel.set_yticks(places, labels, parse_math=False, size=size)
    panel.set(xlim=(-0.5, len(names) - 0.5), ylim=(len(names) - 0.5, -0.5))
    panel.set(xlabel="receiver", ylabel="sender", aspect="equal")
