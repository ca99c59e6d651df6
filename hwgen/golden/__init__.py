"""Running a network in NumPy: in floats, and in integers bit for bit as the hardware does.

Batches are samples x height x width x channels. A fully convolutional network runs on frames of
any size.
"""

from hwgen.golden.floating import float_layer, run_float, trace_float
from hwgen.golden.integer import integer_layer, run_dyadic, run_integer, trace_integer

__all__ = [
    "float_layer",
    "integer_layer",
    "run_dyadic",
    "run_float",
    "run_integer",
    "trace_float",
    "trace_integer",
]
