"""Names for the array types that pass between the layers."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
# For a formula that serves both one number and an array of them.
Real = TypeVar("Real", float, Floats)
