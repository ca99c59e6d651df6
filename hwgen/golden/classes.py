"""Reading a network's outputs as classes."""

import numpy as np

from hwgen.ir.arrays import Array, IntArray
from hwgen.ir.floating import Sigmoid
from hwgen.ir.layer import ArgMax, Reshape
from hwgen.ir.network import FloatNetwork


def class_count(network: FloatNetwork) -> int:
    """One class for each output; a single output tells two apart."""
    last = network.layers[-1] if network.layers else None
    if isinstance(last, ArgMax):
        return network.shapes[last.inputs[0]].size
    return max(2, network.output_shape.size)


def predicted_classes(network: FloatNetwork, outputs: Array) -> IntArray:
    """Each sample's class, from real outputs of `network` or of its dyadic form.

    A single score is class 1 above the middle of a final sigmoid, or else above zero.
    """
    last = next((each for each in network.layers[::-1] if not isinstance(each, Reshape)), None)
    scores = network.output_layout.to_source(outputs).reshape(len(outputs), -1)
    if isinstance(last, ArgMax):
        return np.asarray(scores[:, 0], dtype=np.int64)
    if scores.shape[1] == 1:
        middle = last.offset if isinstance(last, Sigmoid) else 0.0
        return np.asarray(scores[:, 0] > middle, dtype=np.int64)
    return np.asarray(scores.argmax(axis=1), dtype=np.int64)
