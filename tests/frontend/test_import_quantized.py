"""Quantised models keep their own quantisation."""

import numpy as np
import onnx
import pytest
from onnxruntime import quantization

from hwgen.frontend import load_onnx
from hwgen.ir import floating
from tests.frontend.graphs import Sketch, imported, kinds, run_network, run_onnxruntime

QONNX = "qonnx.custom_op.general"


def _assert_weights_are_on_their_steps(network):
    convs = [layer for layer in network.layers if isinstance(layer, floating.Conv)]
    assert convs
    for conv in convs:
        levels = conv.weights / conv.step[:, None, None, None]
        np.testing.assert_allclose(levels, np.rint(levels), atol=1e-3)


class _Calibration(quantization.CalibrationDataReader):
    def __init__(self, batch):
        self._samples = iter(batch)

    def get_next(self):
        return next(({"x": sample[None]} for sample in self._samples), None)


@pytest.mark.parametrize("form", ["QDQ", "QOperator"])
@pytest.mark.parametrize("per_channel", [False, True])
def test_models_from_the_quantiser_of_onnxruntime(form, per_channel, tmp_path):
    g = Sketch(1, 2, 8, 8)
    x = g.Relu(g.Conv(g.x, g.weights(4, 2, 3, 3), g.normal(4)))
    x = g.MaxPool(x, kernel_shape=[2, 2], strides=[2, 2])
    x = g.Add(x, g.Conv(x, g.weights(4, 4, 3, 3), pads=[1] * 4))
    x = g.Flatten(g.GlobalAveragePool(g.Concat(x, g.Sigmoid(x), axis=1)))
    g.MatMul(g.Gemm(x, g.weights(5, 8), g.normal(5), transB=1), g.weights(5, 3))
    batch, path = g.normal(16, 2, 8, 8).astype(np.float32), tmp_path / "int8.onnx"
    quantization.quantize_static(
        onnx.shape_inference.infer_shapes(g.model()),
        path,
        _Calibration(batch),
        quant_format=quantization.QuantFormat[form],
        per_channel=per_channel,
        activation_type=quantization.QuantType.QUInt8,
        weight_type=quantization.QuantType.QUInt8,
    )
    network = load_onnx(path)
    _assert_weights_are_on_their_steps(network)
    assert "Affine" not in kinds(network)
    # The integer kernels of onnxruntime round a few ties the other way.
    steps = (run_network(network, batch) - run_onnxruntime(onnx.load(path), batch)) / (
        network.layers[-1].step
    )
    assert np.abs(steps).max() < 2.5
    assert np.mean(np.abs(steps) < 1e-3) > 0.8


def test_a_zero_point_and_a_clip_become_the_limits():
    g = Sketch(1, 200)
    grid = 0.25, np.int8(3)
    g.DequantizeLinear(g.Clip(g.QuantizeLinear(g.x, *grid), np.int8(-4), np.int8(7)), *grid)
    (layer,) = imported(g.model()).layers
    assert (layer.step, layer.low, layer.high) == (0.25, -7, 4)


def test_a_zero_point_for_each_channel():
    g = Sketch(1, 2, 9, 9)
    grid = [0.01, 0.02], np.uint8([10, 200])
    g.DequantizeLinear(g.QuantizeLinear(g.x, *grid), *grid)
    imported(g.model())


def test_steps_follow_weights_through_a_transpose_and_a_normalisation():
    g = Sketch(1, 6)
    integers = g.random.integers(-7, 8, (4, 6), np.int8)
    weights = g.DequantizeLinear(integers, [0.1, 0.2, 0.3, 0.4], axis=0)
    g.batch_norm(g.MatMul(g.x, g.Transpose(weights)), 4)
    (conv,) = imported(g.model()).layers
    np.testing.assert_allclose(
        np.abs(conv.weights[:, :, 0, 0]) / conv.step[:, None], abs(integers), atol=1e-4
    )


def test_weights_with_a_scale_for_each_input_have_no_step():
    g = Sketch(1, 2)
    g.MatMul(g.x, g.DequantizeLinear(np.int8([[1, 2, 3], [4, 5, 6]]), [0.1, 0.37], axis=0))
    assert imported(g.model()).layers[0].step is None


X = np.linspace(-3, 3, 100, dtype=np.float32)[None]


@pytest.mark.parametrize(
    ("zero", "bits", "attributes", "expected"),
    [
        (0.0, 3.0, {"signed": 1, "narrow": 1}, np.rint(X * 2).clip(-3, 3) / 2),
        (0.0, 3.0, {"signed": 1, "rounding_mode": "FLOOR"}, np.floor(X * 2).clip(-4, 3) / 2),
        (1.0, 2.0, {"signed": 0, "narrow": 0}, np.rint(X * 2).clip(-1, 2) / 2),
        (0.25, 2.0, {"signed": 0}, (np.rint(X * 2 + 0.25).clip(0, 3) - 0.25) / 2),
        (0.0, 1.0, {"signed": 1}, np.sign(X) / 2),
    ],
)
@pytest.mark.parametrize("opset", [9, 17])
def test_qonnx_quantisers(zero, bits, attributes, expected, opset):
    g = Sketch(*X.shape, opset=opset)
    g.Quant(g.x, 0.5, zero, bits, domain=QONNX, **attributes)
    np.testing.assert_allclose(run_network(load_onnx(g.model()), X), expected, atol=1e-6)


def test_qonnx_truncation():
    g = Sketch(*X.shape)
    g.Trunc(g.x, 0.125, 0.0, 6.0, 4.0, domain=QONNX, rounding_mode="FLOOR")
    expected = np.floor(np.rint(X * 8) / 4) / 8
    np.testing.assert_allclose(run_network(load_onnx(g.model()), X), expected, atol=1e-6)


def test_a_deep_binary_network_passes_the_check():
    g = Sketch(1, 64)
    x = g.x
    for _ in range(6):
        weights = g.BipolarQuant(g.normal(64, 64), 0.1, domain=QONNX)
        # Sums of an even number of equal steps land on the threshold, where the last bit decides.
        x = g.BipolarQuant(g.Div(g.MatMul(x, weights), 0.7), 0.3, domain=QONNX)
    _assert_weights_are_on_their_steps(load_onnx(g.model()))
