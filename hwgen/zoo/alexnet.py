"""AlexNet in torchvision's form, or any run of its layers, as an ONNX model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx

from hwgen.errors import HwgenError
from hwgen.frontend import load_onnx
from hwgen.golden import run_float
from hwgen.ir.arrays import Array, FloatArray
from hwgen.ir.floating import Conv
from hwgen.ir.geometry import Padding, Shape, Window
from hwgen.ir.network import FloatNetwork
from hwgen.zoo.chain import Chain
from hwgen.zoo.photos import photo_frames

PHOTO_SIZE = (224, 224)
_MEAN = (123.675, 116.28, 103.53)
_STD = (58.395, 57.12, 57.375)
_POOL = Window((3, 3), (2, 2))

Parameters = tuple[FloatArray, FloatArray]


@dataclass(frozen=True)
class _Layer:
    """A convolution or dense layer with the ReLU and pooling that follow it."""

    name: str
    shape: tuple[int, int, int, int]
    stride: int = 1
    padding: int = 0
    pooled: bool = False

    @property
    def dense(self) -> bool:
        return self.name.startswith("fc")

    def output_shape(self, shape: Shape) -> Shape:
        window = Window(self.shape[2:], (self.stride, self.stride))
        shape = window.over(Padding(*[self.padding] * 4).around(shape))
        return (_POOL.over(shape) if self.pooled else shape)._replace(channels=self.shape[0])


_LAYERS = (
    _Layer("conv1", (64, 3, 11, 11), stride=4, padding=2, pooled=True),
    _Layer("conv2", (192, 64, 5, 5), padding=2, pooled=True),
    _Layer("conv3", (384, 192, 3, 3), padding=1),
    _Layer("conv4", (256, 384, 3, 3), padding=1),
    _Layer("conv5", (256, 256, 3, 3), padding=1, pooled=True),
    _Layer("fc6", (4096, 256, 6, 6)),
    _Layer("fc7", (4096, 4096, 1, 1)),
    _Layer("fc8", (1000, 4096, 1, 1)),
)
LAYER_NAMES = tuple(layer.name for layer in _LAYERS)


def _parse_layers(text: str) -> range:
    ends = [end.strip().lower() for end in text.split("-")]
    if len(ends) <= 2 and set(ends) <= set(LAYER_NAMES):
        chosen = range(LAYER_NAMES.index(ends[0]), LAYER_NAMES.index(ends[-1]) + 1)
        if chosen:
            return chosen
    raise HwgenError(
        f"--layers {text!r} is no layer or range of AlexNet; give one of "
        f"{', '.join(LAYER_NAMES)}, or a rising range such as conv2-conv4"
    )


def _read_parameters(path: Path) -> list[Parameters]:
    """The weights and biases of AlexNet's first layers, as many as the file has."""
    network = load_onnx(path, name="alexnet", input_size=PHOTO_SIZE)
    found = [layer for layer in network.layers if isinstance(layer, Conv)]
    shapes = [layer.weights.shape for layer in found]
    if not found or shapes != [layer.shape for layer in _LAYERS[: len(found)]]:
        raise HwgenError(
            f"{path} is not torchvision's AlexNet or its first layers (64, 192, 384, 256 and 256 "
            "maps); to build another network, give its file in place of `alexnet`"
        )
    return [(layer.weights, layer.bias) for layer in found]


def _seeded_parameters(index: int) -> Parameters:
    """He's initialisation, which keeps the size of activations from layer to layer."""
    random = np.random.default_rng(index)
    weights = random.standard_normal(_LAYERS[index].shape, np.float32)
    weights *= np.float32(np.sqrt(2 / weights[0].size))
    return weights, random.normal(0, 0.05, len(weights)).astype(np.float32)


class AlexNet:
    """The chosen layers, for photos of `photo_size` (width, height)."""

    def __init__(
        self, photo_size: tuple[int, int] | None, weights: Path | None, layers: str | None
    ) -> None:
        chosen = None if layers is None else _parse_layers(layers)
        self._photo_size = photo_size or PHOTO_SIZE
        self._trained = None if weights is None else _read_parameters(weights)
        available = len(self._trained or _LAYERS)
        self._chosen = chosen or range(available)
        if self._chosen.stop > available:
            raise HwgenError(
                f"{weights} ends at {LAYER_NAMES[available - 1]}; choose --layers up to there, "
                "or leave out --weights for seeded weights"
            )
        self._shapes = [Shape(*self._photo_size[::-1], 3)]
        for layer in _LAYERS[: self._chosen.stop]:
            if layer.dense and self._shapes[-1][:2] != layer.shape[2:]:
                raise HwgenError(
                    "AlexNet's dense layers need photos of 224x224; leave out --input-size, "
                    "or choose --layers up to conv5"
                )
            self._shapes.append(layer.output_shape(self._shapes[-1]))

    def network(self) -> FloatNetwork:
        return self._import(self._chosen)

    def inputs(self, count: int) -> Array:
        """What the first chosen layer reads, for `count` views of the bundled photos."""
        photos = photo_frames(self._photo_size, "RGB", count)
        start = self._chosen.start
        return run_float(self._import(range(start)), photos) if start else photos

    def _import(self, indices: range) -> FloatNetwork:
        if indices.start:
            return load_onnx(self._model(indices), name="alexnet")
        return load_onnx(self._model(indices), name="alexnet", mean=_MEAN, std=_STD)

    def _tensor_shape(self, index: int) -> list[int]:
        """The ONNX shape of the input of layer `index`."""
        height, width, channels = self._shapes[index]
        flat = index > 0 and _LAYERS[index - 1].dense
        return [1, channels] if flat else [1, channels, height, width]

    def _model(self, indices: range) -> onnx.ModelProto:
        chain = Chain(self._tensor_shape(indices.start))
        for index in indices:
            layer = _LAYERS[index]
            weights, bias = self._trained[index] if self._trained else _seeded_parameters(index)
            if layer.dense:
                chain.add("Flatten", f"{layer.name}_flatten")
                chain.add("Gemm", layer.name, weights.reshape(len(bias), -1), bias, transB=1)
            else:
                strides, pads = [layer.stride] * 2, [layer.padding] * 4
                chain.add("Conv", layer.name, weights, bias, strides=strides, pads=pads)
            if layer is not _LAYERS[-1]:
                chain.add("Relu", f"{layer.name}_relu")
            if layer.pooled:
                pool = {"kernel_shape": _POOL.kernel, "strides": _POOL.stride}
                chain.add("MaxPool", f"{layer.name}_pool", **pool)
        return chain.model("alexnet", self._tensor_shape(indices.stop))
