"""Windows, folding and activations: the right values, in the fewest layers."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from bench.operator_cases import outcomes
from hwgen.frontend import load_onnx
from hwgen.frontend.lowering import LOWERED
from hwgen.frontend.operators import OPERATORS
from tests.frontend.graphs import Sketch, imported, kinds, run_network, run_onnxruntime
from tests.random_models import random_model


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_random_networks_equal_onnxruntime(first):
    for seed in range(first, first + 50):
        imported(random_model(seed))


def test_random_networks_cover_every_kind_of_layer():
    seen = {kind for seed in range(100) for kind in kinds(load_onnx(random_model(seed)))}
    assert seen >= {
        *("Conv", "MaxPool", "AveragePool", "Pad", "Affine", "Clip", "PRelu", "Sigmoid"),
        *("Pointwise", "Quantize", "Add", "Concat", "Gather"),
    }


def test_operator_cases_pass_or_are_refused_by_name():
    results = list(outcomes())
    assert [each for each in results if each.verdict in ("wrong", "caught")] == []
    passed = {each.operator for each in results if each.verdict == "passed"}
    # The cases of these take bools, which no core does.
    assert {each.operator for each in results} - passed <= {"And", "Or", "Not", "Where", "Equal"}
    windows = [each for each in results if each.operator in ("Conv", "MaxPool", "AveragePool")]
    refused = [each.case for each in windows if each.verdict != "passed"]
    assert [case for case in refused if "3d" not in case and "argmax" not in case] == []


def test_the_support_table_names_every_operator():
    page = (Path(__file__).parents[2] / "docs/operators.md").read_text()
    words = set(re.findall(r"\w+", page.partition("## Operator cases")[0]))
    assert {name.rpartition(".")[2] for name in (*OPERATORS, *LOWERED)} - words == set()


WINDOWS = [
    {"kernel_shape": [2, 1], "strides": [3, 4]},
    {"kernel_shape": [3, 4], "strides": [2, 1], "pads": [2, 0, 1, 3]},
    {"kernel_shape": [2, 4], "strides": [2, 3], "auto_pad": "SAME_UPPER"},
    {"kernel_shape": [2, 4], "strides": [1, 2], "auto_pad": "SAME_LOWER"},
    {"kernel_shape": [3, 2], "dilations": [2, 3], "pads": [1, 1, 1, 0]},
]


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("size", [(7, 9), (8, 6)])
def test_window_corner_cases(window, size):
    g = Sketch(1, 4, *size)
    g.Conv(g.x, g.weights(6, 2, *window["kernel_shape"]), group=2, **window)
    imported(g.model())
    ceil_modes = [0] if "auto_pad" in window else [0, 1]
    pools = [("MaxPool", {}), ("AveragePool", {}), ("AveragePool", {"count_include_pad": 1})]
    for (pool, options), ceil_mode in itertools.product(pools, ceil_modes):
        g = Sketch(1, 2, *size, opset=22)
        getattr(g, pool)(g.x, ceil_mode=ceil_mode, **options, **window)
        imported(g.model())


@pytest.mark.parametrize("operator", ["Conv", "MaxPool", "AveragePool"])
def test_same_padding_adds_none_for_a_stride_beyond_the_kernel(operator):
    g = Sketch(1, 1, 8, 9)
    weights = [np.ones((1, 1, 1, 1))] if operator == "Conv" else []
    getattr(g, operator)(g.x, *weights, kernel_shape=[1, 1], strides=[4, 3], auto_pad="SAME_UPPER")
    batch = g.normal(2, 1, 8, 9)
    assert np.array_equal(run_network(load_onnx(g.model()), batch), batch[:, :, ::4, ::3])


def test_same_padding_around_a_dilated_kernel():
    def model(**padding):
        g = Sketch(1, 1, 6, 7)
        g.Conv(g.x, g.weights(2, 1, 2, 3), dilations=[3, 2], **padding)
        return g.model()

    batch = np.random.default_rng(0).standard_normal((2, 1, 6, 7), np.float32)
    ours = run_network(load_onnx(model(auto_pad="SAME_UPPER")), batch)
    np.testing.assert_allclose(ours, run_onnxruntime(model(pads=[1, 2, 2, 2]), batch), atol=1e-5)


def _conv(g, x):
    return g.Conv(x, g.weights(3, 3, 2, 2), g.normal(3))


PADS = [0, 0, 1, 0, 0, 0, 1, 1]
CHAINS = {
    "Conv": [
        lambda g: g.Sub(1.0, g.Div(g.batch_norm(_conv(g, g.x), 3), g.normal(3, 1, 1))),
        lambda g: _conv(g, g.Dropout(g.Identity(g.Pad(g.x, PADS)))),
        lambda g: g.Gemm(g.Flatten(g.x), g.normal(90, 2), g.normal(2), alpha=0.5, beta=2.0),
        lambda g: g.AveragePool(_conv(g, g.x), kernel_shape=[1, 1]),
    ],
    "Pad Conv": [lambda g: _conv(g, g.Pad(g.x, PADS, 0.5))],
    "Pad MaxPool": [lambda g: g.MaxPool(g.Pad(g.x, PADS), kernel_shape=[2, 2])],
    "MaxPool": [
        lambda g: g.MaxPool(g.Pad(g.x, PADS, -np.inf), kernel_shape=[2, 2]),
        lambda g: g.ReduceMax(g.x, axes=[2, 3], keepdims=0),
    ],
    "AveragePool": [
        lambda g: g.AveragePool(g.Pad(g.x, PADS), kernel_shape=[2, 2]),
        lambda g: g.ReduceMean(g.Transpose(g.x, perm=[0, 2, 3, 1]), axes=[1, 2]),
    ],
    "Conv Affine": [lambda g: g.Mul(_conv(g, g.x), g.normal(4, 5))],
    "Conv Affine Add": [lambda g: g.Add(x := _conv(g, g.x), g.batch_norm(x, 3))],
    "Clip Affine": [lambda g: g.Neg(g.batch_norm(g.Relu(g.x), 3))],
    "Clip": [lambda g: g.Min(g.Relu(g.x), 1.0), lambda g: g.Div(g.Add(g.x, g.Abs(g.x)), 2.0)],
    "PRelu": [
        lambda g: g.Max(g.x, g.Mul(g.x, 0.1)),
        lambda g: g.Where(g.Less(g.x, 0.0), g.Mul(g.x, 0.3), g.x),
    ],
    "Sigmoid": [lambda g: g.Reciprocal(g.Add(g.Exp(g.Neg(g.x)), 1.0))],
    "Pointwise": [
        lambda g: g.Mul(g.x, g.Sigmoid(g.x)),
        lambda g: g.Mul(g.Mul(g.x, g.Add(g.Erf(g.Div(g.x, 2**0.5)), 1.0)), 0.5),
        lambda g: g.Div(g.Mul(g.x, g.Clip(g.Add(g.x, 3.0), 0.0, 6.0)), 6.0),
        lambda g: g.Mul(g.x, g.Tanh(g.Softplus(g.x))),
        lambda g: g.Log(g.Sigmoid(g.x)),
        lambda g: g.Mul(g.x, g.Cast(g.Greater(g.x, 0.25), to=1)),
    ],
}


@pytest.mark.parametrize(
    ("layers", "build"), [(layers, build) for layers in CHAINS for build in CHAINS[layers]]
)
def test_nodes_merge_exactly_where_they_can(layers, build):
    g = Sketch(1, 3, 5, 6)
    build(g)
    assert kinds(imported(g.model())) == layers.split()


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    "sigmoid",
    [
        lambda g, x: g.Mul(g.Tanh(g.Mul(x, 2 / 3)), 1.7159),
        lambda g, x: g.Mul(1.7159, g.Tanh(g.Div(g.Mul(2.0, x), 3.0))),
        lambda g, x: g.Sub(g.Mul(g.Sigmoid(g.Mul(x, 4 / 3)), 2 * 1.7159), 1.7159),
    ],
)
def test_subsampling_keeps_its_coefficient_and_the_sigmoid_its_factors(sigmoid, channels):
    g = Sketch(1, 1, 6, 6)
    x = g.AveragePool(g.Conv(g.x, g.weights(channels, 1, 3, 3)), kernel_shape=[2, 2])
    coefficient = g.random.uniform(0.5, 1, (channels, 1, 1))
    sigmoid(g, g.Add(g.Mul(x, coefficient), g.normal(channels, 1, 1)))
    network = imported(g.model())
    assert kinds(network) == ["Conv", "AveragePool", "Affine", "Sigmoid"]
    *_, affine, last = network.layers
    np.testing.assert_allclose(affine.scale, coefficient.ravel(), rtol=1e-6)
    assert (last.gain, last.slope, last.offset) == pytest.approx((1.7159, 2 / 3, 0), abs=1e-6)


def test_a_function_with_a_limited_domain_is_checked_inside_it():
    g = Sketch(1, 3, 5, 6)
    g.MaxPool(g.Relu(_conv(g, g.Log(g.x))), kernel_shape=[2, 2])
    assert kinds(load_onnx(g.model())) == ["Pointwise", "Conv", "Clip", "MaxPool"]


@pytest.mark.parametrize("opset", range(7, 30))
def test_every_opset(opset):
    def model(version):
        g = Sketch(1, 3, 5, 6, opset=version)
        x = g.Pad(g.x, pads=PADS) if version < 11 else g.Pad(g.x, PADS)
        x = g.batch_norm(_conv(g, x), 3)
        x = g.Clip(x, min=0.0, max=1.0) if version < 11 else g.Clip(x, 0.0, 1.0)
        x = g.ReduceMean(x, axes=[2, 3]) if version < 18 else g.ReduceMean(x, [2, 3])
        x = g.Squeeze(x, axes=[2, 3]) if version < 13 else g.Squeeze(x, [2, 3])
        g.Gemm(x, g.normal(3, 2), g.normal(2))
        return g.model()

    batch = np.random.default_rng(0).standard_normal((2, 3, 5, 6), np.float32)
    ours = run_network(load_onnx(model(opset)), batch)
    np.testing.assert_allclose(ours, run_onnxruntime(model(17), batch), atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float16, np.float64])
def test_other_floats_are_read_as_float32(dtype):
    def model(kind):
        g = Sketch(1, 6, dtype=kind)
        g.Relu(g.MatMul(g.x, g.normal(6, 4).astype(np.float16).astype(np.float64)))
        return g.model()

    batch = np.random.default_rng(0).standard_normal((2, 6), np.float32)
    ours = run_network(load_onnx(model(dtype)), batch)
    np.testing.assert_allclose(ours, run_onnxruntime(model(np.float32), batch), atol=1e-5)


@pytest.mark.parametrize(
    ("starts", "ends", "is_free"),
    [([0, 0], [9, -2], True), ([1, 2], [-1, -1], True), ([2, 0], [9, 9], False)],
)
def test_a_crop_within_the_padding_takes_no_frame_buffer(starts, ends, is_free):
    g = Sketch(1, 3, 8, 6)
    x = g.Conv(g.x, g.weights(3, 1, 3, 3), group=3, pads=[2, 2, 2, 2], strides=[2, 1])
    g.Conv(g.Relu(g.Slice(x, starts, ends, [2, 3])), g.weights(2, 3, 2, 2))
    assert (kinds(imported(g.model())) == ["Conv", "Clip", "Conv"]) == is_free


def test_a_constant_mask_chooses_between_values():
    g = Sketch(1, 3, 5, 6)
    mask = g.normal(5, 6) > 0
    g.Where(g.normal(3, 1, 6) > 0, g.Where(mask, 0.5, g.x), g.Where(mask, g.Relu(g.x), g.normal(6)))
    imported(g.model())


def test_a_model_that_takes_bytes():
    g = Sketch(1, 3, 5, 6, dtype=np.uint8)
    _conv(g, g.Div(g.Cast(g.x, to=1), 255.0))
    batch = g.random.integers(0, 256, (2, 3, 5, 6), np.uint8)
    ours = run_network(load_onnx(g.model()), batch)
    np.testing.assert_allclose(ours, run_onnxruntime(g.model(), batch), atol=1e-5)
