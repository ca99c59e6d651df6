"""How far each layer of a dyadic network is from the float layer that it stands for."""

import math
from collections import deque
from typing import Any

import numpy as np

from hwgen.approx.inputs import spread
from hwgen.golden import float_layer, trace_float, trace_integer
from hwgen.golden.walk import walk
from hwgen.ir.arrays import Array, FloatArray, IntArray
from hwgen.ir.formats import Format
from hwgen.ir.layer import ArgMax, Layer
from hwgen.ir.network import DyadicNetwork, FloatNetwork

_MAX_SAMPLES = 64
# The dyadic network's tensors are all held at once, so their total size bounds the samples.
_MAX_VALUES = 1 << 23


def sample_budget(network: FloatNetwork, sample_size: int) -> int:
    """How many samples of that many values `layer_errors` looks at."""
    growth = sum(shape.size for shape in network.shapes.values()) / network.input_shape.size
    return max(1, min(_MAX_SAMPLES, int(_MAX_VALUES / (growth * sample_size))))


def _real(layer: Layer, result: Format, integers: IntArray) -> FloatArray:
    values = result.real(integers) * (1 if layer.match_scale is None else layer.match_scale)
    return np.asarray(values + (0 if layer.match_offset is None else layer.match_offset))


def _power(values: FloatArray) -> float:
    return float(np.mean(np.square(values, dtype=np.float64)))


def layer_errors(source: FloatNetwork, network: DyadicNetwork, samples: Array) -> dict[str, Any]:
    """Signal-to-noise ratios on raw `samples`, and the layer that adds the most noise of its own.

    A ratio's noise is the whole difference from the float model, that of earlier layers included.
    It is None where there is no noise, or no signal.
    """
    samples = spread(samples, sample_budget(source, samples[0].size)).astype(np.float32)
    # Of several layers that stand for one float layer, the first gives its name to a row, and
    # the last has all of their error.
    first = {layer.matches: layer.name for layer in reversed(network.layers)}
    last = {layer.matches: layer for layer in network.layers if not isinstance(layer, ArgMax)}
    layers = {layer.name: layer for matches, layer in last.items() if matches is not None}
    found = {
        layers[name].matches: _real(layers[name], network.formats[name], integers)
        for name, integers in trace_integer(network, network.input_format.quantize(samples))
        if name in layers
    }
    ratios, own = {}, {}

    def with_found_values(layer: Layer, inputs: list[Array]) -> FloatArray:
        """Each float layer reads what the dyadic network has, so it shows that layer's error."""
        exact = float_layer(layer, inputs)
        values = found.get(layer.name)
        if values is None or values.shape != exact.shape:
            return exact
        if 0 < (variance := _power(exact - exact.mean())) < math.inf:
            own[first[layer.name]] = _power(values - exact) / variance
        return values

    with np.errstate(all="ignore"):
        for name, exact in trace_float(source, samples):
            if name in found and found[name].shape == exact.shape:
                signal, noise = _power(exact), _power(found[name] - exact)
                is_known = 0 < signal < math.inf and 0 < noise < math.inf
                ratio = round(10 * math.log10(signal / noise), 1) if is_known else None
                ratios[first[name]] = ratio
        deque(walk(source, samples, with_found_values), maxlen=0)
    names = [layer.name for layer in network.layers if layer.name in ratios]
    return {
        "samples": len(samples),
        "layers": [{"name": name, "snr_db": ratios[name]} for name in names],
        "worst": max((name for name in own if own[name] > 0), key=own.__getitem__, default=None),
    }
