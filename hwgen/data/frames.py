"""Arranging an array of samples as frames: samples x height x width x channels."""

import math
from collections.abc import Callable

import numpy as np

from hwgen.errors import HwgenError
from hwgen.ir.arrays import Array
from hwgen.ir.geometry import Layout, Shape

Extents = tuple[int, ...]

_BLOCK = 1 << 20


def squeezed(extents: Extents) -> Extents:
    return tuple(extent for extent in extents if extent != 1)


def _arrangement(sample: Extents, shape: Shape, layout: Layout) -> Callable[[Array], Array] | None:
    """What turns a batch into frames, if a sample's extents leave no doubt about it."""
    found, source = squeezed(sample), squeezed(layout.shape)
    if math.prod(found) != shape.size:
        return None
    first = Layout.channels_first(shape)
    flat_grey = len(found) == 1 and (
        shape.channels == 1 or (len(source) <= 2 and shape.pixels == 1)
    )
    if (
        found == source
        or flat_grey
        or (len(source) == len(squeezed(shape)) == 1 and len(found) == 2)
    ):
        return lambda batch: layout.to_frames(batch, shape)
    if found == squeezed(shape) and len(found) > 1:
        return lambda batch: batch.reshape(-1, *shape)
    if found == squeezed(first.shape) and len(found) > 1:
        return lambda batch: first.to_frames(batch, shape)
    if len(source) == 3 and shape.pixels == 1:  # an image that the model flattens at once
        for axes, channels in (((0, 3, 1, 2), source[0]), ((0, 2, 3, 1), source[2])):
            if channels <= 4 and tuple(found[a - 1] for a in axes[1:] if a <= len(found)) == source:
                return lambda batch: layout.to_frames(
                    batch.reshape(-1, *found).transpose(axes), shape
                )
    return None


def sample_count(extents: Extents, shape: Shape, layout: Layout) -> int | None:
    """How many samples an array holds, or None if it does not fit. One needs no batch axis."""
    if extents and _arrangement(extents[1:], shape, layout):
        return extents[0]
    return 1 if _arrangement(extents, shape, layout) else None


def misfit(extents: Extents, shape: Shape, layout: Layout) -> HwgenError:
    wanted = f"(N, {', '.join(map(str, layout.shape))})"
    if shape.size in (math.prod(extents[1:]), math.prod(extents)):
        return HwgenError(
            f"its shape {extents} is ambiguous: it does not tell the order of rows, columns and "
            f"channels; save it with shape {wanted}"
        )
    return HwgenError(
        f"its shape {extents} does not fit the network, which takes {wanted}: {shape.size:,} "
        "values a sample; give samples of that shape"
    )


def to_frames(array: Array, shape: Shape, layout: Layout) -> Array:
    for batch in (array, array[None]):
        if batch.ndim and (arrange := _arrangement(batch.shape[1:], shape, layout)):
            return arrange(batch)
    raise misfit(array.shape, shape, layout)


def compact(batch: Array) -> Array:
    """Whole numbers in the smallest type that holds them, and any others as float32.

    So the same values give the same array, whichever file they came from.
    """
    if batch.dtype.kind in "iu" and batch.dtype.itemsize <= 2:
        return batch
    low, high = float(batch.min()), float(batch.max())
    largest = float(np.finfo(np.float32).max)
    if not -largest <= low <= high <= largest:
        bad = next(n for n, sample in enumerate(batch) if not float(abs(sample).max()) <= largest)
        raise HwgenError(
            f"sample {bad} (counting from 0) holds NaN, infinity or a number beyond float32; "
            "correct or remove it"
        )
    step = max(1, _BLOCK // batch[0].size)
    blocks = (batch[start : start + step] for start in range(0, len(batch), step))
    if batch.dtype.kind != "f" or all(np.array_equal(block, np.rint(block)) for block in blocks):
        for kind in (np.uint8, np.int8, np.uint16, np.int16, np.int32):
            if np.iinfo(kind).min <= low and high <= np.iinfo(kind).max:
                return batch.astype(kind, copy=False)
    return batch.astype(np.float32, copy=False)
