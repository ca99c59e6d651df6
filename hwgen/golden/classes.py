"""Reading a network's outputs as classes."""

import numpy as np

from hwgen.ir.arrays import Array, IntArray
from hwgen.ir.floating import Sigmoid
from hwgen.ir.layer import ArgMax, Layer, Reshape
from hwgen.ir.network import FloatNetwork


def class_count(network: FloatNetwork) -> int:
    """One class for each output; a single output tells two apart."""
    last = network.layers[-1] if network.layers else None
    if isinstance(last, ArgMax):
        return network.shapes[last.inputs[0]].size
    return max(2, network.output_shape.size)


def _last_computed(network: FloatNetwork) -> Layer | None:
    return next((each for each in network.layers[::-1] if not isinstance(each, Reshape)), None)


def threshold(network: FloatNetwork) -> float:
    """A single score is class 1 above this: the middle of a final sigmoid, or else zero."""
    last = _last_computed(network)
    return last.offset if isinstance(last, Sigmoid) else 0.0


def predicted_classes(network: FloatNetwork, outputs: Array) -> IntArray:
    """Each sample's class, from real outputs of `network` or of its dyadic form."""
    scores = network.output_layout.to_source(outputs).reshape(len(outputs), -1)
    if isinstance(_last_computed(network), ArgMax):
        return np.asarray(scores[:, 0], dtype=np.int64)
    if scores.shape[1] == 1:
        return np.asarray(scores[:, 0] > threshold(network), dtype=np.int64)
    return np.asarray(scores.argmax(axis=1), dtype=np.int64)
