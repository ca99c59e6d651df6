"""Shapes, windows and layouts. Every tensor is height x width x channels, as it is streamed."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hwgen.errors import HwgenError
from hwgen.ir.arrays import Array


class Shape(NamedTuple):
    """One frame. A vector is 1 x 1 x n, and a 1-D signal 1 x length x channels."""

    height: int
    width: int
    channels: int

    @property
    def pixels(self) -> int:
        return self.height * self.width

    @property
    def size(self) -> int:
        return self.pixels * self.channels

    def __str__(self) -> str:
        return f"{self.height}x{self.width}x{self.channels}"


class Padding(NamedTuple):
    top: int = 0
    left: int = 0
    bottom: int = 0
    right: int = 0

    def around(self, shape: Shape) -> Shape:
        if min(self) < 0:
            raise HwgenError(f"padding {tuple(self)} is negative")
        return Shape(
            self.top + shape.height + self.bottom,
            self.left + shape.width + self.right,
            shape.channels,
        )


NO_PADDING = Padding()


@dataclass(frozen=True)
class Window:
    """A sliding window that stays inside its input. Each pair is (rows, columns)."""

    kernel: tuple[int, int] = (1, 1)
    stride: tuple[int, int] = (1, 1)
    dilation: tuple[int, int] = (1, 1)

    def __post_init__(self) -> None:
        if min(*self.kernel, *self.stride, *self.dilation) < 1:
            raise HwgenError("a window's kernel, stride and dilation must be positive")

    @property
    def taps(self) -> int:
        return self.kernel[0] * self.kernel[1]

    @property
    def span(self) -> tuple[int, int]:
        """The rows and columns that one window covers."""
        return (
            (self.kernel[0] - 1) * self.dilation[0] + 1,
            (self.kernel[1] - 1) * self.dilation[1] + 1,
        )

    def over(self, shape: Shape) -> Shape:
        """The window's positions on `shape`, with the same channels."""
        rows, columns = self.span
        if rows > shape.height or columns > shape.width:
            raise HwgenError(
                f"a window of {columns}x{rows} does not fit its input of "
                f"{shape.width}x{shape.height}; give a larger --input-size"
            )
        return Shape(
            (shape.height - rows) // self.stride[0] + 1,
            (shape.width - columns) // self.stride[1] + 1,
            shape.channels,
        )


@dataclass(frozen=True)
class Layout:
    """Where a frame's values stand in the source model's tensor, without the batch axis.

    That tensor is `frame.reshape(view).transpose(axes).reshape(shape)`.
    """

    shape: tuple[int, ...]
    view: tuple[int, ...]
    axes: tuple[int, ...]

    def __post_init__(self) -> None:
        permutes = sorted(self.axes) == list(range(len(self.view)))
        positive = all(extent > 0 for extent in (*self.shape, *self.view))
        if not (permutes and positive and math.prod(self.view) == self.size):
            raise HwgenError(f"layout {self.view} by {self.axes} cannot give shape {self.shape}")

    @classmethod
    def channels_first(cls, frame: Shape) -> "Layout":
        return cls((frame.channels, frame.height, frame.width), tuple(frame), (2, 0, 1))

    @classmethod
    def streamed(cls, shape: tuple[int, ...]) -> "Layout":
        """A tensor whose values already stand in stream order."""
        return cls(tuple(shape), (math.prod(shape),), (0,))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def to_source(self, frames: Array) -> Array:
        """A batch of frames, as the source model has them."""
        batch = frames.reshape(len(frames), *self.view)
        batch = batch.transpose(0, *(axis + 1 for axis in self.axes))
        return batch.reshape(len(frames), *self.shape)

    def to_frames(self, batch: Array, frame: Shape) -> Array:
        """A batch in the source model's layout, as frames."""
        turned = batch.reshape(len(batch), *(self.view[axis] for axis in self.axes))
        return turned.transpose(0, *(np.argsort(self.axes) + 1)).reshape(len(batch), *frame)
