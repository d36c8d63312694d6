"""Names for the kinds of array that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
Observations = NDArray[np.float32]
Actions = NDArray[np.float32]
Columns = dict[str, NDArray[Any]]
"""Arrays by name, each with one value for every slot or episode."""


def all_finite(array: NDArray[Any]) -> bool:
    """On a few numbers, counting takes half as long as ``all``."""
    return bool(np.count_nonzero(np.isfinite(array)) == array.size)
