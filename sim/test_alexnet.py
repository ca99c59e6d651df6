"""Each kind of layer in AlexNet, with fewer maps. bench/alexnet.py runs them at full size."""

import numpy as np
import onnx
import pytest

import hwgen
from tests.frontend.graphs import Sketch

POOL = {"kernel_shape": [3, 3], "strides": [2, 2]}


def strided_conv_and_pool():
    g = Sketch(1, 3, 35, 35)
    conv = g.Conv(g.x, g.weights(4, 3, 11, 11), g.normal(4), strides=[4, 4], pads=[2] * 4)
    g.MaxPool(g.Relu(conv), **POOL)
    return g


def grouped_conv_and_pool():
    g = Sketch(1, 8, 9, 9)
    g.MaxPool(
        g.Relu(g.Conv(g.x, g.weights(6, 4, 5, 5), g.normal(6), group=2, pads=[2] * 4)), **POOL
    )
    return g


def padded_conv():
    g = Sketch(1, 12, 6, 6)
    g.Relu(g.Conv(g.x, g.weights(8, 12, 3, 3), g.normal(8), pads=[1] * 4))
    return g


def dense_on_maps():
    g = Sketch(1, 8, 6, 6)
    g.Relu(g.Gemm(g.Flatten(g.x), g.weights(16, 288), g.normal(16), transB=1))
    return g


@pytest.mark.parametrize(
    "layer", [strided_conv_and_pool, grouped_conv_and_pool, padded_conv, dense_on_maps]
)
def test_layer_is_exact(layer, verilator, tmp_path):
    onnx.save(layer().model(), tmp_path / "layer.onnx")
    model = hwgen.load(tmp_path / "layer.onnx", mean=128, std=64)
    data = np.random.default_rng(0).integers(0, 256, (16, *model.input_shape))
    model = hwgen.approximate(model, sets=10, calibrate=data)
    built = hwgen.build(model, tmp_path / "out", fps=2000)
    run = hwgen.simulate(built.folder, simulator=verilator, data=data, count=3)
    assert (run.problem, run.frames) == (None, 3)


@pytest.mark.slow
def test_full_size_dense_layer_is_exact_with_streamed_weights(verilator, tmp_path):
    model = hwgen.approximate(hwgen.load("alexnet", layers="fc8"), method="paper")
    built = hwgen.build(model, tmp_path / "out")
    assert [file.stat().st_size >= 4096 * 1000 / 2 for file in built.folder.glob("*.bin")] == [True]
    run = hwgen.simulate(built.folder, simulator=verilator, count=2)
    assert (run.problem, run.frames) == (None, 2)
