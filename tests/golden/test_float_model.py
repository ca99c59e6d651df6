import math

import numpy as np
import pytest
from scipy.signal import correlate

from hwgen.errors import HwgenError
from hwgen.golden import float_layer, run_float, trace_float
from hwgen.golden.pointwise import evaluate
from hwgen.ir import floating
from hwgen.ir.floating import Step
from hwgen.ir.geometry import Padding, Window
from tests.ir.every_layer import INPUT_SHAPE, float_network

NAMED = {"name": "layer", "inputs": ("input",)}


def test_a_convolution_is_scipys_correlation():
    rng = np.random.default_rng(0)
    x, weights, bias = (rng.normal(size=shape) for shape in ((7, 8, 3), (2, 3, 3, 2), 2))
    geometry = {"window": Window((3, 2), (2, 3)), "padding": Padding(1, 2, 0, 1)}
    layer = floating.Conv(weights=weights, bias=bias, **geometry, **NAMED)
    padded = np.pad(x, [(1, 0), (2, 1), (0, 0)])
    maps = np.dstack([correlate(padded, w.transpose(1, 2, 0), "valid") for w in weights])
    np.testing.assert_allclose(float_layer(layer, [x[None]])[0], maps[::2, ::3] + bias)


POOL = {"window": Window((1, 2), (1, 2)), "padding": Padding(left=1)}
STEP = {"step": np.array(1.0), "low": -2, "high": 7}


@pytest.mark.parametrize(
    ("kind", "fields", "expected"),
    [
        (floating.MaxPool, POOL, [-3, 2.5]),
        (floating.AveragePool, POOL, [-1.5, 1]),
        (floating.Pad, {"padding": Padding(right=1), "value": 9.0}, [-3, -0.5, 2.5, 9]),
        (floating.Affine, {"scale": np.array(2), "bias": np.array(1)}, [-5, 0, 6]),
        (floating.Clip, {"low": 0.0}, [0, 0, 2.5]),
        (floating.Clip, {"high": 0.0}, [-3, -0.5, 0]),
        (floating.PRelu, {"slope": np.array(0.5)}, [-1.5, -0.25, 2.5]),
        (floating.Quantize, STEP, [-2, 0, 2]),
        (floating.Quantize, STEP | {"rounding": "floor"}, [-2, -1, 2]),
        (floating.Quantize, STEP | {"rounding": "ceil"}, [-2, 0, 3]),
        (
            floating.Sigmoid,
            {"gain": 0.5, "slope": 0.5, "offset": 0.5},
            [1 / (1 + math.exp(-x)) for x in (-3, -0.5, 2.5)],
        ),
        (
            floating.Pointwise,
            {"steps": (Step("add", (0, 1.0)), Step("mul", (0, 1)))},
            [6, -0.25, 8.75],
        ),
    ],
)
def test_layers_on_known_values(kind, fields, expected):
    x = np.array([-3, -0.5, 2.5]).reshape(1, 1, 3, 1)
    np.testing.assert_allclose(float_layer(kind(**fields, **NAMED), [x]).ravel(), expected)


@pytest.mark.parametrize(("given", "used"), [(np.uint8, np.float32), (np.float64, np.float64)])
def test_the_type_holds_throughout_and_the_input_is_untouched(given, used):
    batch = np.random.default_rng(0).integers(0, 256, (2, *INPUT_SHAPE)).astype(given)
    batch.flags.writeable = False
    network = float_network()
    for name, tensor in trace_float(network, batch):
        assert (tensor.dtype, tensor.shape[1:]) == (used, network.shapes[name])
    np.testing.assert_array_equal(run_float(network, batch), tensor)


@pytest.mark.parametrize("step", [Step("eval", (0,)), Step("add", (0,))])
def test_an_unknown_operation_is_refused(step):
    with pytest.raises(HwgenError, match="no operation"):
        evaluate((step,), np.zeros(1))
