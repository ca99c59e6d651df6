"""ONNX tensors as views of streamed frames.

A tensor that depends on the input is a layer's frame and an index: an array of the ONNX shape
that holds each value's position in that frame's stream. Operators that only move values then
work on the index and cost no hardware.
"""

import math
from dataclasses import dataclass

import numpy as np

from hwgen.errors import HwgenError
from hwgen.ir.arrays import Array, IntArray
from hwgen.ir.geometry import Layout, Shape


class MisfitError(HwgenError):
    """A node does not fit the size of its input. Another input size may do."""


def require_fit(condition: object, problem: str) -> None:
    if not condition:
        raise MisfitError(problem)


@dataclass(frozen=True, eq=False)
class Stream:
    source: str
    index: IntArray
    """For one sample: a batch axis has length 1."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.index.shape)


def positions(shape: tuple[int, ...]) -> IntArray:
    return np.arange(math.prod(shape), dtype=np.int32).reshape(shape)


def is_plain(order: IntArray, frame: Shape) -> bool:
    """Whether `order` lists the whole frame as it is streamed."""
    return order.size == frame.size and np.array_equal(order, positions(order.shape))


def is_permutation(index: IntArray, frame: Shape) -> bool:
    if index.size != frame.size:
        return False
    seen = np.zeros(frame.size, bool)
    seen[index] = True
    return bool(seen.all())


def scattered(values: Array, index: IntArray, frame: Shape) -> Array:
    """The frame in which the permutation `index` finds `values`."""
    result = np.empty(frame.size, values.dtype)
    result[index] = values
    return result.reshape(frame)


def compact(values: Array) -> Array:
    """`values` with length 1 on each axis along which they do not change."""
    for axis in range(values.ndim):
        first = values[(slice(None),) * axis + (slice(1),)]
        if np.all(values == first):
            values = first
    return np.array(values)


def channel_selection(order: IntArray, frame: Shape) -> IntArray | None:
    """The channels that `order` picks, if it picks the same in each pixel and moves no pixel."""
    if order.shape[:2] != frame[:2]:
        return None
    channels = order - positions((*frame[:2], 1)) * frame.channels
    first = channels[0, 0]
    return first if first.max() < frame.channels and np.all(channels == first) else None


def as_layout(index: IntArray) -> Layout | None:
    """The reshape and transpose that turn a stream into `index`, if there are any."""
    runs: list[tuple[int, int]] = []
    rest = index.ravel()
    while rest.size > 1:
        stride = int(rest[1] - rest[0])
        breaks = np.flatnonzero(np.diff(rest) != stride)
        length = int(breaks[0]) + 1 if breaks.size else rest.size
        runs.insert(0, (stride, length))
        rest = rest[::length]
    if math.prod(length for _, length in runs) != index.size:
        return None
    ranked = sorted(range(len(runs)), key=lambda axis: -runs[axis][0])
    view = tuple(runs[axis][1] for axis in ranked) or (1,)
    axes = tuple(ranked.index(axis) for axis in range(len(runs))) or (0,)
    layout = Layout(index.shape, view, axes)
    return (
        layout if np.array_equal(layout.to_source(positions((1, index.size)))[0], index) else None
    )


def as_image(index: IntArray, channel_axis: int = 1) -> IntArray:
    """The index of one sample with one or two spatial axes, as height x width x channels."""
    if index.ndim not in (3, 4):
        raise HwgenError(f"its input has {index.ndim} axes; only 1-D and 2-D maps are supported")
    require_fit(len(index) == 1, f"it works on {len(index)} maps for each sample, not on one")
    image = np.moveaxis(index, channel_axis, -1)
    return image[0] if index.ndim == 4 else image


def from_image(image: IntArray, rank: int, channel_axis: int = 1) -> IntArray:
    """The inverse of `as_image`."""
    return np.moveaxis(image[None] if rank == 4 else image, -1, channel_axis)


def likely_channel_axis(index: IntArray, frame: Shape) -> int | None:
    """The axis of a map, first or last, along which it stays in one pixel of its frame."""
    if index.ndim not in (3, 4) or len(index) > 1:
        return None
    for axis in (1, index.ndim - 1):
        pixels = as_image(index, axis) // frame.channels
        if np.all(pixels == pixels[:, :, :1]):
            return axis
    return 1
