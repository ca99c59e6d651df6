"""Operation counts as the paper takes them: each weight once, before any sharing."""

from typing import NamedTuple

import numpy as np

from hwgen.ir import dyadic, floating
from hwgen.ir.arrays import Array
from hwgen.ir.csd import csd_count
from hwgen.ir.layer import Layer
from hwgen.ir.network import Network


class Operations(NamedTuple):
    multiplications: int = 0
    additions: int = 0
    """One fewer than the entries, for each matrix."""
    csd_additions: int = 0
    """One fewer than the CSD digits, for each entry, scale, coefficient and bias."""
    shifts: int = 0
    """The CSD additions, and one more for each scale, coefficient and bias."""


def _matrix_sizes(weights: Array) -> tuple[int, int]:
    """The number of matrices, missing connections left out, and the entries in each."""
    outputs, inputs, rows, columns = weights.shape
    if rows * columns == 1:
        return outputs, inputs
    return int(weights.any(axis=(2, 3)).sum()), rows * columns


def _constants(*arrays: Array) -> Operations:
    digits = np.concatenate([csd_count(each).ravel() for each in arrays])
    return Operations(0, 0, int(np.maximum(digits - 1, 0).sum()), int(digits.sum()))


def _operations(layer: Layer) -> Operations | None:
    match layer:
        case floating.Conv():
            count, size = _matrix_sizes(layer.weights)
            return Operations(count * size, count * (size - 1))
        case dyadic.Conv():
            count, size = _matrix_sizes(layer.entries)
            values, repeats = np.unique(layer.entries, return_counts=True)
            extra = int(np.maximum(csd_count(values) - 1, 0) @ repeats)
            scales = (
                _constants(layer.kernel_scales.mantissas) if layer.kernel_scales else Operations()
            )
            return Operations(
                0, count * (size - 1), extra + scales.csd_additions, extra + scales.shifts
            )
        case dyadic.Rescale():
            constants = filter(None, (layer.scale, layer.negative_scale, layer.bias))
            return _constants(*(each.mantissas for each in constants))
    return None


def layer_operations(network: Network) -> dict[str, Operations]:
    """The counts of each layer that has any, for a float or a dyadic network."""
    return {layer.name: found for layer in network.layers if (found := _operations(layer))}


def count_operations(network: Network) -> Operations:
    return Operations(*map(sum, zip(*layer_operations(network).values(), strict=True)))
