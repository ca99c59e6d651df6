"""Names for the array types that cross package boundaries."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
FloatArray = NDArray[Any]
IntArray = NDArray[Any]
