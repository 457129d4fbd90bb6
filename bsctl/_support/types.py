"""Names for the kinds of array that the modules pass to each other."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Real: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
PhaseCodes: TypeAlias = NDArray[np.uint8]
Structured: TypeAlias = NDArray[Any]  # with named fields
Shape: TypeAlias = tuple[int, int]
