"""The array type, and what a checkpoint can hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# Strings to None, numbers, strings, arrays, and lists or dicts of these: what a checkpoint holds.
State = dict[str, Any]
