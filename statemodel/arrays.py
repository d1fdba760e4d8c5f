"""Names for the array types that pass between packages."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int32]
Offsets = NDArray[np.int64]
Words = NDArray[np.int64]

ROUNDOFF = 2.0**-53
