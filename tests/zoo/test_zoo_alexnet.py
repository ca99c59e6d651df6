import numpy as np
import onnx
import onnxruntime
import pytest

from hwgen import zoo
from hwgen.errors import HwgenError
from hwgen.golden import run_float
from hwgen.zoo.chain import Chain

ALEXNET = zoo.entry("alexnet")


@pytest.fixture
def first_layers(tmp_path):
    """A file with AlexNet's first two layers, under names of another exporter."""
    random = np.random.default_rng(5)
    chain = Chain([1, 3, 224, 224])
    for number, (shape, stride) in enumerate([((64, 3, 11, 11), 4), ((192, 64, 5, 5), 1)]):
        constants = random.normal(0, 0.03, shape), random.normal(0, 0.1, shape[0])
        chain.add("Conv", f"/features/{number}", *constants, strides=[stride] * 2, pads=[2] * 4)
        chain.add("Relu", f"/relu/{number}")
        chain.add("MaxPool", f"/pool/{number}", kernel_shape=[3, 3], strides=[2, 2])
    onnx.save(chain.model("features", [1, 192, 13, 13]), tmp_path / "features.onnx")
    return tmp_path / "features.onnx"


def assert_last_layer_equals_file(path, layers):
    photos = ALEXNET.sample(ALEXNET.load(layers="conv1"), layers="conv1")[:1]
    normalised = (photos - [123.675, 116.28, 103.53]) / [58.395, 57.12, 57.375]
    feed = {"input": normalised.transpose(0, 3, 1, 2).astype(np.float32)}
    (expected,) = onnxruntime.InferenceSession(path).run(None, feed)
    network = ALEXNET.load(weights=path, layers=layers)
    result = run_float(network, ALEXNET.sample(network, weights=path, layers=layers)[:1])
    np.testing.assert_allclose(result.transpose(0, 3, 1, 2), expected, atol=1e-3)


@pytest.mark.parametrize("layers", ["conv2", "conv1-conv2", None])
def test_a_range_on_its_sample_continues_the_whole_network(first_layers, layers):
    assert_last_layer_equals_file(first_layers, layers)


def test_trained_weights(data_dir):
    assert_last_layer_equals_file(data_dir / "imagenet/alexnet_features.onnx", "conv3-conv5")


@pytest.mark.parametrize(
    ("layers", "source", "result"),
    [
        ("conv1", (224, 224, 3), (27, 27, 64)),
        ("conv2-conv4", (27, 27, 64), (13, 13, 256)),
        ("conv5", (13, 13, 256), (6, 6, 256)),
        ("fc8", (1, 1, 4096), (1, 1, 1000)),
    ],
)
def test_seeded_layers_have_their_shapes_and_say_so(layers, source, result, caplog):
    network = ALEXNET.load(layers=layers)
    assert (network.input_shape, network.output_shape) == (source, result)
    assert "seeded" in caplog.text


def test_the_input_size_is_the_photo_s():
    options = {"layers": "conv2", "input_size": (95, 63)}
    assert ALEXNET.load(**options).input_shape == (7, 11, 64)
    assert ALEXNET.calibration(**options).shape[1:] == (7, 11, 64)


@pytest.mark.parametrize("layers", ["conv6", "conv3-conv2", "", "conv1-conv2-conv3", "conv1-"])
def test_unknown_layers_are_refused(layers):
    with pytest.raises(HwgenError, match="conv2-conv4"):
        ALEXNET.load(layers=layers)


def test_layers_that_the_file_lacks_are_refused(first_layers):
    with pytest.raises(HwgenError, match="ends at conv2"):
        ALEXNET.load(weights=first_layers, layers="conv3")


def test_dense_layers_refuse_other_photo_sizes():
    with pytest.raises(HwgenError, match="224x224"):
        ALEXNET.load(layers="fc6", input_size=(100, 100))


def test_another_network_s_weights_are_refused():
    with pytest.raises(HwgenError, match="not torchvision's AlexNet"):
        ALEXNET.load(weights=zoo.MODELS / "cff.onnx")
