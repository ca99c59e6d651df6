"""A layer as linear regressions: from patches of its input to the float layer's outputs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hwgen.approx.rounding import Rounder
from hwgen.golden.windows import patches
from hwgen.ir.arrays import Array, FloatArray, IntArray
from hwgen.ir.geometry import Window

RIDGE = 0.01
# Inputs are decorrelated in blocks of at most this many, which keeps time linear in the weights.
_MAX_INPUTS = 2048
_PATCHES = 1 << 15
_MAX_PATCH_VALUES = 1 << 26
# Outputs with missing connections get regressions of their own while inputs**2 * those stays below.
_MAX_SPLIT = 1 << 18


@dataclass(frozen=True, eq=False)
class Observations:
    """Patches x inputs, in the order of a flattened filter, and patches x outputs."""

    inputs: FloatArray
    outputs: FloatArray

    @classmethod
    def drawn(cls, batch: IntArray, window: Window, outputs: Array) -> "Observations":
        """A seeded draw among the windows of `batch`."""
        view = patches(batch, window)
        total, size = outputs[..., 0].size, view[0, 0, 0].size
        count = min(total, _PATCHES, max(1, _MAX_PATCH_VALUES // size))
        drawn = np.sort(np.random.default_rng(0).choice(total, count, replace=False))
        places = np.unravel_index(drawn, view.shape[:3])
        inputs = view[places].transpose(0, 3, 1, 2).astype(np.float32, order="C")
        return cls(inputs.reshape(count, size), outputs[places].astype(np.float64))

    def by_group(self, groups: int) -> Iterator[tuple[slice, "Observations"]]:
        """Each group's outputs, and what it reads and writes."""
        reads, writes = self.inputs.shape[1] // groups, self.outputs.shape[1] // groups
        for group in range(groups):
            rows = slice(group * writes, (group + 1) * writes)
            inputs = self.inputs[:, group * reads : (group + 1) * reads]
            yield rows, Observations(inputs, self.outputs[:, rows])


@dataclass(frozen=True, eq=False)
class Block:
    """Some inputs of some outputs: their refitted weights, and the means to round them."""

    columns: IntArray
    weights: FloatArray
    rounder: Rounder


def similar_outputs(connected: Array) -> list[IntArray]:
    """The outputs, split by the inputs that they read if that is cheap."""
    if not connected.all():
        kinds = np.unique(np.packbits(connected, axis=1), axis=0, return_inverse=True)[1].ravel()
        if (kinds.max() + 1) * int(connected.sum(axis=1).max()) ** 2 <= _MAX_SPLIT:
            return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
    return [np.arange(len(connected))]


def refit(weights: FloatArray, connected: Array, seen: Observations) -> list[Block]:
    """Ridge regression that pulls towards `weights`. Means are left to the bias."""
    used = np.flatnonzero(connected.any(axis=0))
    inputs = seen.inputs[:, used] if len(used) < weights.shape[1] else seen.inputs
    inputs = inputs - inputs.mean(axis=0, dtype=np.float64).astype(np.float32)
    count = len(inputs)
    residual = (seen.outputs - seen.outputs.mean(axis=0)).astype(np.float32)
    residual -= inputs @ weights[:, used].T.astype(np.float32)
    variance = float(np.einsum("ij,ij->j", inputs, inputs).mean(dtype=np.float64)) / count
    blocks = []
    for part in np.array_split(np.arange(len(used)), -(-len(used) // _MAX_INPUTS)):
        columns, x = used[part], inputs[:, part[0] : part[-1] + 1]
        covariance = (x.T @ x).astype(np.float64) / count
        # With few samples for its size, the covariance is trusted less.
        ridge = max(RIDGE, 0.2 * len(used) / count)
        covariance[np.diag_indices(len(part))] += ridge * max(variance, 1e-3)
        rounder = Rounder(covariance)
        change = rounder.solve(residual.T @ x / count)
        residual -= x @ change.T
        blocks.append(Block(columns, (weights[:, columns] + change).astype(np.float32), rounder))
    return blocks
