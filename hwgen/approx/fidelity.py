"""How far each layer of a dyadic network is from the float layer that it stands for."""

import math
from typing import Any

import numpy as np

from hwgen.approx.inputs import spread
from hwgen.golden import trace_float, trace_integer
from hwgen.ir.arrays import Array
from hwgen.ir.layer import INPUT, ArgMax
from hwgen.ir.network import DyadicNetwork, FloatNetwork

_MAX_SAMPLES = 64
# The float model's tensors are all held at once, so their total size bounds the samples.
_MAX_VALUES = 1 << 23


def sample_budget(network: FloatNetwork, sample_size: int) -> int:
    """How many samples of that many values `layer_errors` looks at."""
    growth = sum(shape.size for shape in network.shapes.values()) / network.input_shape.size
    return max(1, min(_MAX_SAMPLES, int(_MAX_VALUES / (growth * sample_size))))


def layer_errors(source: FloatNetwork, network: DyadicNetwork, samples: Array) -> dict[str, Any]:
    """Signal-to-noise ratios on raw `samples`, and the layer that adds the most noise.

    Noise is the whole difference from the float model, that of earlier layers included. A ratio
    is None where there is no noise, or no signal.
    """
    samples = spread(samples, sample_budget(source, samples[0].size))
    layers = {layer.name: layer for layer in network.layers}
    wanted = {layer.matches for layer in network.layers if not isinstance(layer, ArgMax)}
    floats = {name: values for name, values in trace_float(source, samples) if name in wanted}
    shares, added = {INPUT: 0.0}, {}
    rows = []
    for name, integers in trace_integer(network, network.input_format.quantize(samples)):
        if name == INPUT:
            continue
        layer = layers[name]
        shares[name] = before = max(shares[each] for each in layer.inputs)
        reference = floats.get(layer.matches or "")
        if reference is None or reference.shape != integers.shape:
            continue
        signal = float(np.mean(np.square(reference, dtype=np.float64)))
        values = network.formats[name].real(integers)
        values *= 1 if layer.match_scale is None else layer.match_scale
        values += 0 if layer.match_offset is None else layer.match_offset
        noise = float(np.mean(np.square(values - reference)))
        measurable = 0 < signal < math.inf and 0 < noise < math.inf
        shares[name] = noise / signal if measurable else 0.0
        added[name] = shares[name] - before
        ratio = round(10 * math.log10(signal / noise), 1) if measurable else None
        rows.append({"name": name, "snr_db": ratio})
    worst = max((name for name in added if added[name] > 0), key=added.__getitem__, default=None)
    return {"samples": len(samples), "layers": rows, "worst": worst}
