"""Small float networks, and how near their approximations come."""

import numpy as np

from hwgen.golden import run_dyadic, run_float
from hwgen.ir import floating
from hwgen.ir.geometry import Layout, Shape, Window
from hwgen.ir.layer import INPUT
from hwgen.ir.network import FloatNetwork


def chain(shape, *steps):
    """Each step is a kind of layer and its fields. The layers are named l0, l1 and so on."""
    layers, current = [], Shape(*shape)
    for number, (kind, fields) in enumerate(steps):
        source = layers[-1].name if layers else INPUT
        layers.append(kind(name=f"l{number}", inputs=(source,), **fields))
        current = layers[-1].output_shape([current])
    return FloatNetwork(
        name="chain",
        input_shape=Shape(*shape),
        input_layout=Layout.streamed(shape),
        output_layout=Layout.streamed(tuple(current)),
        layers=tuple(layers),
    )


def conv(weights, bias=0.0, stride=(1, 1), dilation=(1, 1), **fields):
    weights = np.asarray(weights, np.float32)
    window = Window(weights.shape[2:], stride, dilation)
    bias = np.broadcast_to(bias, len(weights)).astype(np.float32)
    return floating.Conv, {"weights": weights, "bias": bias, "window": window, **fields}


def affine(scale, bias=0.0):
    return floating.Affine, {"scale": np.array(scale, float), "bias": np.array(bias, float)}


RELU = floating.Clip, {"low": 0.0}


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape).astype(np.float32)


def pictures(count, *shape, seed=0):
    """Pixels that resemble their neighbours."""
    walk = normal(count, *shape, seed=seed).cumsum(axis=1).cumsum(axis=2)
    return np.clip(np.rint(128 + 60 * walk / walk.std()), 0, 255).astype(np.uint8)


def snr(model, network, samples):
    """In decibels."""
    exact = run_float(model, samples).astype(float)
    noise = np.mean((run_dyadic(network, samples) - exact) ** 2)
    return 10 * np.log10(np.mean(exact**2) / noise) if noise else np.inf


def of_kind(network, kind):
    return [layer for layer in network.layers if isinstance(layer, kind)]


NORMALISE = affine(1 / 64, -2)
POOL = Window((2, 2), (2, 2))
SAMPLES, UNSEEN = pictures(200, 10, 10, 2), pictures(100, 10, 10, 2, seed=1)
FIRST, SECOND = normal(6, 2, 3, 3) / 4, normal(5, 6, 3, 3) / 7


def two_layers(first=FIRST, second=SECOND, bias=0.1, between=RELU):
    return chain((10, 10, 2), NORMALISE, conv(first, bias), between, conv(second))
