"""What Python callers can do beyond the command line: arrays, lists and models in memory."""

import re
from pathlib import Path

import numpy as np
import pytest

import hwgen
from tests.small_model import MEAN, STD, classifier, pixels, reference, save_example


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = save_example(tmp_path_factory.mktemp("api"))
    return hwgen.load(folder / "model.onnx", mean=MEAN, std=STD)


def test_a_model_tells_its_shapes_and_never_changes(model, tmp_path):
    assert (model.name, model.input_shape, model.output_shape) == ("model", (3, 6, 5), (4,))
    dyadic = hwgen.approximate(model, sets=[3, "1/2:1"], bits=(6, 7), calibrate=pixels(50))
    assert dyadic.approximated and not model.approximated
    assert hwgen.approximate(dyadic) is dyadic
    assert hwgen.describe(dyadic, adders=False).settings["sets"] == "D3,1/2:1"
    with pytest.raises(hwgen.HwgenError, match="approximate it first"):
        model.save(tmp_path / "net")
    assert not list(tmp_path.iterdir())


def test_a_saved_model_gives_the_same_bits(model, tmp_path):
    dyadic, samples = hwgen.approximate(model, calibrate=pixels(50)), pixels(20, seed=3)
    dyadic.save(tmp_path)
    outputs = hwgen.run(dyadic, samples)
    assert np.array_equal(hwgen.run(tmp_path, samples), outputs)
    assert np.array_equal(hwgen.run(dyadic, samples.transpose(0, 2, 3, 1)), outputs)
    np.testing.assert_allclose(outputs, reference(classifier(), samples), atol=0.2)


@pytest.mark.parametrize(
    ("samples", "labels", "cause"),
    [
        (pixels(3), [0, 1], "3 samples and 2 labels"),
        (pixels(2), [0, 4], "from 0 to 3"),
        (pixels(2), [0, 0.5], "whole numbers"),
        (pixels(2), None, "array of labels"),
        (np.zeros((2, 9)), [0, 1], "does not fit"),
        ([[1], [2, 3]], [0, 1], "one length"),
        (np.array(["a"]), [0], "numbers"),
    ],
)
def test_bad_arrays(model, samples, labels, cause):
    with pytest.raises(hwgen.HwgenError, match=cause):
        hwgen.evaluate(model, samples, labels)


def test_a_kernel_and_a_matrix_from_lists(tmp_path):
    kernel = hwgen.approximate_kernel([[0.5, -1.0]], 2)
    assert np.allclose(np.multiply(kernel.entries, kernel.scale), [[0.5, -1.0]])
    # 5x and 10x share their one adder.
    assert hwgen.build_matrix([[5, 10]], tmp_path).adders == 1


def test_the_example_in_the_manual_runs(tmp_path, monkeypatch, icarus):
    manual = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text()
    example = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    monkeypatch.chdir(save_example(tmp_path))
    # Synthesis has its own tests, and would take most of the time.
    exec(example[: example.index("synthesis =")], scope := {})
    assert scope["score"].float_accuracy == 1 and scope["simulation"].passed
