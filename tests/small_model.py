"""A small classifier and its data, for tests of the whole flow."""

from dataclasses import replace

import numpy as np
import onnx

from hwgen.api.model import Contents, Model
from hwgen.approx import weighted_layers
from hwgen.frontend import load_onnx
from tests.frontend.graphs import Sketch, run_onnxruntime

MEAN, STD = 128, 64


def classifier():
    """3x6x5 in and 4 scores out."""
    g = Sketch(1, 3, 6, 5)
    maps = g.Tanh(g.Conv(g.x, g.weights(2, 3, 3, 3) / 2, g.normal(2) / 4))
    g.Gemm(g.Flatten(maps), g.weights(4, 24), g.normal(4) / 4, transB=1)
    return g.model()


def with_names(name, layer_names):
    """The classifier with other names, for itself and for its two weighted layers.

    The importer tidies names, but a network's files may hold any text.
    """
    network = load_onnx(classifier(), name=name, mean=MEAN, std=STD)
    old = [layer.name for layer in weighted_layers(network)]
    new = {each: each for each in network.shapes} | dict(zip(old, layer_names, strict=True))
    layers = tuple(
        replace(layer, name=new[layer.name], inputs=tuple(new[each] for each in layer.inputs))
        for layer in network.layers
    )
    return Model(Contents(replace(network, layers=layers)))


def pixels(count, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (count, 3, 6, 5), dtype=np.uint8)


def reference(model, samples):
    return run_onnxruntime(model, (samples.astype(np.float32) - MEAN) / STD)


def save_example(folder):
    """model.onnx, x.npy with the model's own classes in y.npy, and calibration.npy."""
    model, samples = classifier(), pixels(200)
    onnx.save(model, folder / "model.onnx")
    np.save(folder / "x.npy", samples)
    np.save(folder / "y.npy", reference(model, samples).argmax(axis=1))
    np.save(folder / "calibration.npy", pixels(200, seed=1))
    return folder
