"""A certificate's V, supply rate and region on the rows of the grid."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.results.analysis.variables import expression
from petc_master.results.storage.store import Columns
from petc_master.scenario.model import Scenario
from petc_master.scenario.squares import matrix_of_squares
from petc_master.scenario.synthesis import CertificateSpec

INSIDE = -1


@dataclass(frozen=True)
class PlantPart:
    v: Floats
    supply: Floats
    broken_limit: Integers  # the first of the region's, or INSIDE


class Evaluator:
    def __init__(self, scenario: Scenario, certificate: CertificateSpec) -> None:
        self._certificate, self._matrix = certificate, matrix_of_squares(scenario)

    def __call__(self, grid: Columns) -> PlantPart:
        certificate, zeros = self._certificate, np.zeros(len(grid["time"]))

        def values(texts: Iterable[str]) -> Iterable[Floats]:
            return (expression(text, grid["time"], lambda n: grid[str(n)]) for text in texts)

        v = sum(values(certificate.V), zeros)
        if certificate.squares:
            v = v + ((self._matrix @ np.array([*values(certificate.squares.of)])) ** 2).sum(axis=0)
        limits, broken = certificate.region.limits if certificate.region else (), zeros + INSIDE
        for index, each in reversed(list(enumerate(limits))):
            (found,) = values([each.of])
            broken[~((each.min <= found) & (found <= each.max))] = index
        return PlantPart(v, sum(values(certificate.supply), zeros), broken.astype(np.int64))
