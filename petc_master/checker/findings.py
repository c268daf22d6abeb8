"""What the checker has found, and the cache that lets each proof be checked once."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

from petc_master.errors import InputError
from petc_master.locations import cache_folder
from petc_master.plants.description.archive import replacing
from petc_master.scenario.model import Scenario
from petc_master.scenario.synthesis import ProofSpec
from petc_master.scenario.triggers import Tuning


@dataclass(frozen=True)
class Findings:
    """Each is empty if nothing was found."""

    fault: str = ""  # how it shows that the proof is false
    long_run_fault: str = ""  # why the proof bounds nothing beyond the run's own time


class FalseProofError(InputError):
    """The checker has refuted what the prover found."""


_known: dict[Path, Findings] = {}  # for the runs of a sweep, and a cache that cannot be written


def findings_on(scenario: Scenario, *, is_new: bool = False) -> Findings:
    """Of a proof whose fingerprint matches. One that `is_new` is checked with its z as well."""
    path = _path(scenario)
    if not is_new and path not in _known:
        with suppress(OSError, ValueError, TypeError, KeyError):
            stored = json.loads(path.read_bytes())
            _known[path] = Findings(stored["fault"], stored["long_run_fault"])
    if is_new or path not in _known:
        from petc_master.checker.checking import check

        _known[path] = check(scenario, with_z=is_new)
        with suppress(OSError), replacing(path) as file:
            file.write(json.dumps(asdict(_known[path])).encode())
    return _known[path]


def blame_for(proof: ProofSpec) -> str:
    return "the stated bounds are wrong or " * bool(proof.assumed) + "the prover erred"


def confirm(scenario: Scenario) -> None:
    """Refuse a design that has just been synthesised, if its proof is false."""
    proof = scenario.spec.certificate.proof if scenario.spec.certificate else None
    if proof and proof.scope != "local" and (fault := findings_on(scenario, is_new=True).fault):
        raise FalseProofError(
            f"the {proof.scope} proof that was found is false, and {blame_for(proof)}: {fault}",
            'Please report this with the model. [synthesis] scope = "local" gives constants that '
            "hold only near rest.",
        )


def _path(scenario: Scenario) -> Path:
    spec = scenario.spec
    assert spec.certificate and spec.certificate.proof
    triggers = (agent.trigger for agent in spec.agents.values())
    # Only in a region does the slack matter.
    slack = [
        each.slack for each in triggers if isinstance(each, Tuning) and spec.certificate.region
    ]
    key = repr((_version(), spec.certificate.proof.fingerprint, scenario.start, slack))
    return cache_folder("checks") / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"


@cache
def _version() -> str:
    """A checker that has changed looks again."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
