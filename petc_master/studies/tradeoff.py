"""Draw how λ and the start values of φ trade τ_max against τ_MAD."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from petc_master.engine.timing import Timing
from petc_master.errors import InputError
from petc_master.etm.design import Design, design_trigger
from petc_master.ticks import to_seconds

_LAMBDAS = (0.05, 0.1, 0.2, 0.4, 0.6)
_MOST_PANELS = 4


def save_tradeoff(timing: Timing, path: Path) -> None:
    """A panel for each different design, the tightest first."""
    groups: dict[Design, list[str]] = {}
    for name, design in sorted(timing.designs.items(), key=lambda each: each[1].tau_max):
        alike = (known for known in groups if known.curves == design.curves)
        if (key := next(alike, design)) in groups or len(groups) < _MOST_PANELS:
            groups.setdefault(key, []).append(name)
    if not groups:
        raise InputError("no agent has the paper's trigger", "There is no trade-off to draw.")
    figure = Figure(figsize=(1.5 + 4.5 * len(groups), 4.2), dpi=110, layout="constrained")
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix.lower()[1:] not in formats:
        raise InputError("has no picture format", "End the name in .png, .svg or .pdf.", file=path)
    panels = figure.subplots(1, len(groups), squeeze=False)[0]
    for panel, (design, names) in zip(panels, groups.items(), strict=True):
        _draw(panel, design)
        title = ", ".join(names[:4]) + (", …" if len(names) > 4 else "")
        panel.set_title(f"{title} (N = {design.receivers})", parse_math=False)
    figure.suptitle("Along each curve φ₁(0) runs from λ·φ₀(0) up to φ₀(0)/λ; dashed: φ₀(0) halved")
    figure.savefig(path)


def _draw(panel: Axes, design: Design) -> None:
    spec = design.spec
    lambdas = _LAMBDAS if spec.lambda_ in _LAMBDAS else sorted({*_LAMBDAS[1:-1], spec.lambda_})
    for colour, lambda_ in enumerate(lambdas):
        for phi0, style in ((spec.phi0, "-"), (spec.phi0 / 2, "--")):
            points = []
            for phi1 in np.geomspace(lambda_ * phi0, phi0 / lambda_, 120).tolist():
                tuned = spec.model_copy(update={"lambda_": lambda_, "phi0": phi0, "phi1": phi1})
                found = design_trigger(tuned, design.receivers, design.tau_masp)
                points.append((to_seconds(found.tau_max), to_seconds(found.tau_mad_bound)))
            label = f"λ = {lambda_:g}" if style == "-" else None
            panel.plot(*zip(*points, strict=True), style, color=f"C{colour}", label=label, lw=1.2)
    chosen = to_seconds(design.tau_max), to_seconds(design.tau_mad_bound)
    panel.plot(*chosen, "o", color="black", label="this design")
    panel.set(xlabel="τ_max [s]", ylabel="bound on τ_MAD [s]")
    panel.grid(alpha=0.25)
    panel.legend(fontsize="small")
