"""Pictures of a layer's first filters, float and dyadic."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from PIL import Image

from hwgen.approx import weighted_layers
from hwgen.ir import dyadic
from hwgen.ir.arrays import Array, FloatArray
from hwgen.ir.network import DyadicNetwork, FloatNetwork
from hwgen.report.text import counted

_MOST_LAYERS = 12
# In pixels: the most that a strip is wide, about what a tile is high, and the space between tiles.
_WIDTH, _TILE, _GAP = 510, 48, 6
_MATRIX_CELL = 6
_FITTED = 64

_NEGATIVE, _ZERO, _POSITIVE = (194, 47, 47), (238, 240, 244), (29, 86, 166)


@dataclass(frozen=True)
class Strip:
    name: str
    caption: str
    png: str
    """In base 64."""
    width: int
    height: int


def _same_scale(exact: FloatArray, dyadics: FloatArray) -> FloatArray:
    """`dyadics` times the gains of its outputs and inputs, which other layers hold."""
    result = dyadics
    for axes in [(1, 2, 3), (0, 2, 3)] * 8:
        energy = np.sum(result * result, axes, keepdims=True)
        result = result * np.sum(result * exact, axes, keepdims=True) / np.where(energy, energy, 1)
    return result


def _tile(exact: FloatArray, dyadics: FloatArray, cell: int) -> Array:
    """One above the other, with a transparent gap below and beside each."""
    halves, unit = [], np.abs(exact).max() or 1.0
    for values in (exact / unit, dyadics / unit):
        ramps = zip(_NEGATIVE, _ZERO, _POSITIVE, strict=True)
        colours = [np.interp(values, (-1, 0, 1), ramp) for ramp in ramps]
        pixels = np.rint(np.dstack([*colours, np.full(values.shape, 255)])).astype(np.uint8)
        halves.append(
            np.pad(pixels.repeat(cell, 0).repeat(cell, 1), ((0, _GAP), (0, _GAP), (0, 0)))
        )
    return np.vstack(halves)


def _some(shown: int, total: int, noun: str) -> str:
    return f"{shown} of " * (shown < total) + counted(total, noun)


def _strip(weights: FloatArray, layer: dyadic.Conv) -> Strip:
    outputs, inputs, rows, columns = weights.shape
    room = _WIDTH // _MATRIX_CELL
    corner = np.s_[:_FITTED, :room, :room, :room]
    exact, dyadics = weights[corner].astype(np.float64), layer.entries[corner].astype(np.float64)
    if layer.kernel_scales is not None:
        dyadics *= layer.kernel_scales.mantissas[corner[:2]][:, :, None, None]
    dyadics = _same_scale(exact, dyadics)
    if rows * columns == 1:
        block = np.s_[: _TILE // _MATRIX_CELL, :, 0, 0]
        high, wide = exact[block].shape
        tiles = [_tile(exact[block], dyadics[block], min(16, _WIDTH // wide, _TILE // high))]
        shown = f"{_some(high, outputs, 'output')} by {_some(wide, inputs, 'input')}"
    else:
        cell = max(2, min(16, _TILE // max(rows, columns)))
        most = max(1, _WIDTH // (cell * exact.shape[3] + _GAP))
        # Across outputs first, and without missing connections.
        places = np.argwhere(exact.any(axis=(2, 3)).T)[:most] if exact.any() else [(0, 0)]
        tiles = [_tile(exact[j, i], dyadics[j, i], cell) for i, j in places]
        total = int(weights.any(axis=(2, 3)).sum())
        shown = f"{_some(len(tiles), total, 'kernel')} of {rows}x{columns}"
    image, content = Image.fromarray(np.hstack(tiles)[:-_GAP, :-_GAP]), io.BytesIO()
    image.save(content, "PNG")
    png = base64.b64encode(content.getvalue()).decode()
    return Strip(layer.name, f"in {layer.weight_set.name}: {shown}", png, *image.size)


def filter_strips(source: FloatNetwork, network: DyadicNetwork) -> list[Strip]:
    convolutions = {each.name: each for each in network.layers if isinstance(each, dyadic.Conv)}
    pairs = [
        (original.weights, layer)
        for original in weighted_layers(source)
        if (layer := convolutions.get(original.name))
        and layer.entries.shape == original.weights.shape
    ]
    return [_strip(*pair) for pair in pairs[:_MOST_LAYERS]]
