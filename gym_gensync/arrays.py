"""Names for the kinds of array that the package passes around."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
Observations = NDArray[np.float32]
Actions = NDArray[np.float32]
Columns = dict[str, NDArray[Any]]
"""Arrays by name, each with one value for every slot or episode."""


def all_finite(observations: Observations) -> bool:
    """On a few numbers Python is quicker than NumPy, and no sum of float32 overflows there."""
    if observations.size < 64:
        return math.isfinite(sum(observations.ravel().tolist()))
    return bool(np.isfinite(observations).all())
