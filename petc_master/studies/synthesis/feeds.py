"""What feeds each agent's η: H̲ where an output's rate follows from held values, and else ς."""

from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Floats
from petc_master.closed_loop.forms import Form, combined
from petc_master.closed_loop.loop import CANCELLED, AgentLoop, Loop
from petc_master.closed_loop.modes import Modes
from petc_master.closed_loop.wording import linear_text, number, rounded, squared, text_of
from petc_master.scenario.expressions import LAW_SCOPES, Apply, Constant, Name, Node, spelt
from petc_master.scenario.model import Scenario
from petc_master.scenario.topology import Link


@dataclass(frozen=True)
class Feed:
    """Quantities that an agent can compute from its held values."""

    texts: list[str]
    forms: list[Form]

    def squares(self) -> str:
        return " + ".join(map(squared, self.texts))

    def as_h_lower(self) -> str:
        return f"abs({self.texts[0]})" if len(self.texts) == 1 else f"sqrt({self.squares()})"

    def as_varsigma(self, kappa: float) -> str:
        squares = self.squares() if len(self.texts) == 1 else f"({self.squares()})"
        return f"{number(kappa)} * {squares}"


def find_feeds(
    scenario: Scenario, loop: Loop, modes: Modes
) -> tuple[dict[str, Feed], dict[str, Feed]]:
    """The agents that have an H̲, and of the others those whose inputs can make a ς."""
    lower_bounds, inputs = {}, {}
    for name, agent in loop.agents.items():
        heard = scenario.heard_by(name)
        if found := _feed(name, agent, agent.known_rates, heard):
            lower_bounds[name] = found
        elif (found := _feed(name, agent, np.eye(len(agent.inputs)), heard)) and modes.sees(
            loop.matrix(found.forms)
        ).all():
            inputs[name] = found
    return lower_bounds, inputs


def _feed(agent: str, loop: AgentLoop, rows: Floats, heard: list[Link]) -> Feed | None:
    """Of these weighted sums of its inputs, those that an expression can say."""
    found = Feed([], [])
    for row in rows:
        form = combined(zip(row.tolist(), loop.inputs, strict=True))
        if not form.terms:
            continue
        if loop.laws:
            pairs = zip(row.tolist(), loop.laws, strict=True)
            terms: list[Node] = [Apply("multiply", (Constant(f), law)) for f, law in pairs if f]
            text = text_of(Apply("add", (*terms, Constant(-form.rest))), {})
        else:
            text = _text(agent, loop, row @ loop.gains, heard)
        if text:
            found.texts.append(text)
            found.forms.append(form)
    return found if found.texts else None


def _text(agent: str, loop: AgentLoop, row: Floats, heard: list[Link]) -> str:
    """sum(...) tells senders apart only by weight, so their factors must be linear in it.

    Where they are not, each sender is read by its name.
    """
    factors = dict(zip(loop.held_names, row.tolist(), strict=True))
    named = [(f, spelt(Name("own", n.name))) for n, f in factors.items() if n.scope == agent]
    weights = np.array([link.weight for link in heard])
    basis = np.vander(weights, min(len(set(weights)), 2), increasing=True)
    others: list[tuple[float, str]] = []
    for output in dict.fromkeys(n.name for n, f in factors.items() if f and n.scope != agent):
        wanted = np.array([factors.get(Name(link.sender, output), np.nan) for link in heard])
        fit = np.linalg.lstsq(basis, np.nan_to_num(wanted))[0]
        fit[np.abs(fit) < 1e-13 * np.abs(fit).max()] = 0
        if not (np.abs(basis @ fit - wanted) <= CANCELLED * np.abs(wanted).max()).all():
            read = [n for n, f in factors.items() if f and n.name == output and n.scope != agent]
            if any(name.scope in LAW_SCOPES for name in read):
                return ""
            named += [(factors[name], spelt(name)) for name in read]
            continue
        name = spelt(Name("other", output))
        others += zip(fit.tolist(), (name, f"weight * {name}"), strict=False)

    def tidy(terms: list[tuple[float, str]]) -> list[tuple[float, str]]:
        return [(rounded(factor, 13), text) for factor, text in terms]

    summed = [(1.0, f"sum({linear_text(tidy(others))})")] if others else []
    return linear_text([*tidy(named), *summed, (_offset(row, loop.held_at_rest), "")])


def _offset(row: Floats, at_rest: Floats) -> float:
    """The constant that makes a linear form vanish at the operating point."""
    value = -float(row @ at_rest)
    return value if abs(value) > 1e-13 * np.abs(row).sum() * np.abs(at_rest).max() else 0.0
