"""Read the matrix in which a certificate keeps a large V."""

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError
from petc_master.scenario.model import Scenario


def matrix_of_squares(scenario: Scenario) -> Floats:
    if not (scenario.spec.certificate and (squares := scenario.spec.certificate.squares)):
        return np.zeros((0, 0))
    with scenario.blame(key="certificate.squares.file"):
        path = scenario.files.find(squares.file)
        try:
            # Mapped, so that a header cannot ask for more memory than the file has.
            matrix = np.array(np.lib.format.open_memmap(path, "r"), dtype=float)
        except (OSError, ValueError, TypeError, EOFError):
            matrix = np.zeros(0)
        if matrix.ndim != 2 or matrix.shape[1] != len(squares.of):
            raise InputError(
                f"{path.name} is not a NumPy matrix with a column for each of the "
                f"{len(squares.of)} expressions in 'of'",
                "Restore the file, or synthesise again.",
            )
    return matrix
