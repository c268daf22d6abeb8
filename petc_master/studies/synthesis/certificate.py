"""A proof in a scenario's words: the triggers' constants, and the keys of [certificate]."""

import hashlib
import io

import numpy as np
from filelock import FileLock

from petc_master.arrays import Floats
from petc_master.closed_loop.curves import A
from petc_master.closed_loop.forms import Key, tidy
from petc_master.closed_loop.wording import linear_text, number, squared, text_of
from petc_master.errors import InputError
from petc_master.locations import cache_folder
from petc_master.plants.coupling.wiring import Port
from petc_master.scenario.expressions import Name, spelt
from petc_master.scenario.merging import Table
from petc_master.scenario.model import Scenario
from petc_master.studies.synthesis.problem import MOST_IN_TEXT
from petc_master.studies.synthesis.prover import Proof
from petc_master.studies.synthesis.regions import integral_function


def constants(proof: Proof) -> dict[str, Table]:
    """Each agent's keys of the trigger."""
    problem, solved = proof.problem, proof.solved
    found: dict[str, Table] = {}
    for name, gamma in solved.gammas.items():
        found[name] = {"kind": "dynamic", "gamma": gamma, "mu": solved.mus[name]}
        if name in problem.lower_bounds:
            found[name]["h_lower"] = problem.lower_bounds[name].as_h_lower()
        elif name in problem.inputs and solved.kappa:
            found[name]["varsigma"] = problem.inputs[name].as_varsigma(solved.kappa)
    return found


class Wording:
    def __init__(self, scenario: Scenario, proof: Proof) -> None:
        self._scenario, self._proof, self._loop = scenario, proof, proof.problem.loop

    def certificate(self) -> Table:
        solved, projection = self._proof.solved, self._proof.problem.modes.projection
        coordinates = []
        for kept, row in zip(self._proof.problem.modes.kept.tolist(), projection, strict=True):
            factors = dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))
            coordinates.append(self._distance(tuple(({kept: 1.0} | factors).items())))
        table: Table = {"V": []}
        if len(coordinates) > MOST_IN_TEXT:
            table["squares"] = {"file": _cached(solved.root), "of": coordinates}
        else:
            names = [each if " " not in each else f"({each})" for each in coordinates]
            rows = (linear_text(zip(row, names, strict=True)) for row in solved.root.tolist())
            table["V"] += map(squared, rows)
        for each in solved.integrals:
            argument = self._distance(each.sector.argument.normalised()[1])
            table["V"].append(text_of(integral_function(each), {A: argument}))
        table["supply"] = self._supply()
        if region := self._proof.region:
            table["region"] = {"limits": self.limits(), "level": region.level}
        return {key: value for key, value in table.items() if value}

    def limits(self) -> list[Table]:
        assert self._proof.region
        limits = []
        for face, radius in self._proof.region.radii.items():
            text, rest = self._sum(face)
            limits.append({"of": text, "min": tidy(rest - radius), "max": tidy(rest + radius)})
        return limits

    def _sum(self, key: Key) -> tuple[str, float]:
        """Of states or of one signal: its text, and its value at rest."""
        loop, n = self._loop, len(self._loop.states)
        if key[0][0] >= n:
            return spelt(loop.signals[loop.columns[key[0][0]] - n - len(loop.errors)]), 0.0
        parts = [factor * float(loop.at_rest[state]) for state, factor in key]
        rest = tidy(sum(parts)) if abs(sum(parts)) > 1e-13 * sum(map(abs, parts)) else 0.0
        names = ((factor, _state_name(self._scenario, loop.aliases[k])) for k, factor in key)
        return linear_text(names), rest

    def _distance(self, key: Key) -> str:
        text, rest = self._sum(key)
        return linear_text([(1, text), (-rest, "")])

    def _supply(self) -> list[str]:
        """With no signals it is left out: the check that U never rises needs no integral."""
        loop, rho = self._loop, self._proof.problem.rho
        if not loop.signals:
            return []
        theta_squared = number(self._proof.solved.theta_squared)
        supply = [f"{theta_squared} * {spelt(name)}**2" for name in loop.signals]
        for text, at_rest in zip(loop.z_texts, loop.z_at_rest.tolist(), strict=True):
            distance = linear_text([(1, f"({text})"), (-at_rest, "")]) if at_rest else text
            supply.append(f"-{number(rho)} * {squared(distance)}")
        return supply


def _state_name(scenario: Scenario, aliases: list[Port]) -> str:
    """That of an output if it is one. An agent's own names hide those of its plant."""
    agent = scenario.spec.agents.get(plant := aliases[0].plant)
    for name in (*(agent.outputs if agent else ()), *(port.variable for port in aliases)):
        if scenario.variable(Name(plant, name)) in aliases:
            return spelt(Name(plant, name))
    raise InputError(
        f"the certificate needs the state {aliases[0]}, and an alias of that name hides it",
        "Rename the alias.",
    )


def _cached(matrix: Floats) -> str:
    """A file that holds it until the scenario is written to a folder."""
    np.save(buffer := io.BytesIO(), np.ascontiguousarray(matrix))
    content, folder = buffer.getvalue(), cache_folder("certificates").absolute()
    path = folder / f"{hashlib.sha256(content).hexdigest()[:32]}.npy"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if not (path.is_file() and path.read_bytes() == content):
                path.write_bytes(content)
    except OSError as error:
        raise InputError(
            f"V cannot be stored in {folder}: {error.strerror}",
            "Set COSIM_CACHE to a folder that can be written.",
        ) from None
    return str(path)
