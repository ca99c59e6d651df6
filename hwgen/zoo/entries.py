"""The zoo's models: how each is loaded, and the data and defaults that come with it."""

from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from hwgen.errors import HwgenError
from hwgen.frontend import load_onnx
from hwgen.ir.arrays import Array
from hwgen.ir.network import FloatNetwork, Network
from hwgen.progress import notice
from hwgen.zoo import MODELS, SAMPLES
from hwgen.zoo.alexnet import AlexNet
from hwgen.zoo.photos import PHOTOS, photo_frames

Size = tuple[int, int]
"""Width and height."""


class ZooEntry(ABC):
    """A bundled model. Data is raw, samples x height x width x channels.

    `calibration` and `sample` take the options that `load` was given.
    """

    sets: str
    activation: str

    @abstractmethod
    def load(
        self,
        *,
        input_size: Size | None = None,
        weights: Path | None = None,
        layers: str | None = None,
    ) -> FloatNetwork:
        """The float network, normalisation included."""

    @abstractmethod
    def calibration(
        self,
        *,
        input_size: Size | None = None,
        weights: Path | None = None,
        layers: str | None = None,
    ) -> Array:
        """Inputs to calibrate on. A fully convolutional network's may be smaller than a frame."""

    @abstractmethod
    def sample(
        self,
        network: Network,
        *,
        input_size: Size | None = None,
        weights: Path | None = None,
        layers: str | None = None,
    ) -> Array:
        """A few real frames for `network` to be simulated on."""


class _Trained(ZooEntry):
    """A model whose trained file and calibration data are in the package."""

    name: str
    mean: float
    std: float
    size: Size

    def load(
        self,
        *,
        input_size: Size | None = None,
        weights: Path | None = None,
        layers: str | None = None,
    ) -> FloatNetwork:
        if weights is not None or layers is not None:
            raise HwgenError(
                f"--weights and --layers are for alexnet; in place of {self.name}, give your own "
                "ONNX file, and cut it with --until"
            )
        return load_onnx(
            MODELS / f"{self.name}.onnx",
            name=self.name,
            mean=(self.mean,),
            std=(self.std,),
            input_size=input_size or self.size,
        )

    def calibration(self, **_: object) -> Array:
        with np.load(SAMPLES / f"{self.name}.npz") as arrays:
            return np.asarray(arrays["images"][..., None])


class _FaceFinder(_Trained):
    name, mean, std, size = "cff", 128.0, 128.0, (320, 240)
    sets, activation = "3,2,2,2", "exact"

    def sample(self, network: Network, **_: object) -> Array:
        return photo_frames((network.input_shape.width, network.input_shape.height), "L")


class _Digits(_Trained):
    name, mean, std, size = "mnist", 0.0, 255.0, (28, 28)
    sets, activation = "3,3,1,1", "exact"

    def sample(self, network: Network, **_: object) -> Array:
        return self.calibration()[:100]


class _AlexNet(ZooEntry):
    sets, activation = "10", "exact"

    def load(
        self,
        *,
        input_size: Size | None = None,
        weights: Path | None = None,
        layers: str | None = None,
    ) -> FloatNetwork:
        alexnet = AlexNet(input_size, weights, layers)
        if weights is None:
            notice("alexnet has seeded, untrained weights; give trained ones with --weights FILE")
        return alexnet.network()

    def calibration(
        self,
        *,
        input_size: Size | None = None,
        weights: Path | None = None,
        layers: str | None = None,
    ) -> Array:
        return AlexNet(input_size, weights, layers).inputs(8 * len(PHOTOS))

    def sample(
        self,
        network: Network,
        *,
        input_size: Size | None = None,
        weights: Path | None = None,
        layers: str | None = None,
    ) -> Array:
        return AlexNet(input_size, weights, layers).inputs(2)


ENTRIES: dict[str, ZooEntry] = {"cff": _FaceFinder(), "mnist": _Digits(), "alexnet": _AlexNet()}
