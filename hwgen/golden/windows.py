"""Sliding-window arithmetic on batches, in whatever type they have."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from hwgen.ir.arrays import Array
from hwgen.ir.geometry import Padding, Shape, Window

# Patches are copied out in blocks of about this many values, to stay in the cache.
_BLOCK = 1 << 19
_FEW_CHANNELS = 16


def pad(batch: Array, padding: Padding, fill: ArrayLike) -> Array:
    if not any(padding):
        return batch
    count, height, width, channels = batch.shape
    result = np.empty((count, *padding.around(Shape(height, width, channels))), batch.dtype)
    result[...] = fill
    result[:, padding.top : padding.top + height, padding.left : padding.left + width] = batch
    return result


def patches(batch: Array, window: Window) -> Array:
    """A view: samples x positions down x positions across x rows x columns x channels."""
    window.over(Shape(*batch.shape[1:]))  # refuses an input that is too small
    view = sliding_window_view(batch, window.span, axis=(1, 2))
    (down, across), (rows, columns) = window.stride, window.dilation
    return np.moveaxis(view[:, ::down, ::across, :, ::rows, ::columns], 3, 5)


def pool(batch: Array, window: Window, combine: np.ufunc) -> Array:
    view = patches(batch, window)
    if window.taps > 16:
        return np.asarray(combine.reduce(view, axis=(3, 4), dtype=batch.dtype))
    first, *others = (view[:, :, :, row, column] for row, column in np.ndindex(window.kernel))
    result = first.copy(order="K")
    for tap in others:
        combine(result, tap, out=result)
    return result


def _blocks(view: Array) -> Iterator[tuple[slice, slice]]:
    """Slices of samples and of rows that cut `view` into blocks."""
    count, rows = view.shape[:2]
    rows_at_once = max(1, _BLOCK // view[0, 0].size)
    samples_at_once = max(1, rows_at_once // rows)
    for sample in range(0, count, samples_at_once):
        for row in range(0, rows, rows_at_once):
            yield slice(sample, sample + samples_at_once), slice(row, row + rows_at_once)


def _convolve_planes(view: Array, weights: Array) -> Array:
    """For few channels on wide frames, where NumPy's inner loops are long only along rows.

    The result lies in memory a channel at a time, which speeds up the layers after it too.
    """
    matrix = weights.reshape(len(weights), -1).astype(view.dtype)
    result = np.empty((len(weights), *view.shape[:3]), view.dtype)
    for samples, rows in _blocks(view):
        taps = view[samples, rows].transpose(5, 3, 4, 0, 1, 2)
        product = matrix @ taps.reshape(matrix.shape[1], -1)
        result[:, samples, rows] = product.reshape(-1, *taps.shape[3:])
    return np.moveaxis(result, 0, 3)


def _convolve_each_plane(batch: Array, kernels: Array, window: Window) -> Array:
    """Depthwise: one matrix product filters the rows by every kernel row, and then those add up."""
    (rows, columns), (down, across), (gap, step) = window.kernel, window.stride, window.dilation
    view = patches(batch, Window((1, columns), (1, across), (1, step)))[:, :, :, 0]
    taps = view.transpose(4, 3, 0, 1, 2)
    filtered = kernels @ taps.reshape(len(kernels), columns, -1)
    filtered = filtered.reshape(len(kernels), rows, *taps.shape[2:])
    tops = batch.shape[1] - window.span[0] + 1
    result = filtered[:, 0, :, :tops:down].copy()
    for row in range(1, rows):
        result += filtered[:, row, :, row * gap : row * gap + tops : down]
    return np.moveaxis(result, 0, 3)


def convolve(batch: Array, weights: Array, window: Window, groups: int) -> Array:
    """`weights` is outputs x inputs/groups x rows x columns, and is cast to the batch's type."""
    view = patches(batch, window)
    outputs, inputs = weights.shape[:2]
    wide = view.shape[2] >= _FEW_CHANNELS
    if inputs == 1 and outputs == groups > 1:
        if wide:
            return _convolve_each_plane(batch, weights[:, 0].astype(batch.dtype), window)
        kernels = np.ascontiguousarray(weights[:, 0].transpose(1, 2, 0), dtype=batch.dtype)
        return np.asarray(np.einsum("nyxrcg,rcg->nyxg", view, kernels))
    if wide and groups == 1 and max(outputs, inputs) <= _FEW_CHANNELS:
        return _convolve_planes(view, weights)
    result = np.empty((*view.shape[:3], outputs), batch.dtype)
    each = outputs // groups
    for group in range(groups):
        written = slice(group * each, (group + 1) * each)
        matrix = weights[written].transpose(0, 2, 3, 1).reshape(each, -1).astype(batch.dtype).T
        source = view[..., group * inputs : (group + 1) * inputs]
        # Large matrices are read once for all positions.
        blocks = [(slice(None), slice(None))] if view[0, :, :, 0, 0, 0].size == 1 else None
        for samples, rows in blocks or _blocks(source):
            block = source[samples, rows]
            product = block.reshape(-1, len(matrix)) @ matrix
            result[samples, rows, :, written] = product.reshape(*block.shape[:3], each)
    return result
