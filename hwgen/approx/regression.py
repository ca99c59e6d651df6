"""A layer as linear regressions: from patches of its input to the float layer's outputs."""

from dataclasses import dataclass

import numpy as np

from hwgen.approx.rounding import Rounder
from hwgen.golden.windows import patches
from hwgen.ir.arrays import Array, FloatArray, IntArray
from hwgen.ir.geometry import Window

# Shares of the inputs' mean variance. A large network meets inputs that no sample resembles.
RIDGE, LARGE_NETWORK_RIDGE = 0.003, 0.05
# Inputs are decorrelated in blocks of such sizes, which keeps time linear in the weights.
_MIN_INPUTS, _MAX_INPUTS = 128, 2048
_PATCHES = 1 << 15
_MAX_PATCH_VALUES = 1 << 26
# Outputs with missing connections get regressions of their own while inputs**2 * those stays below.
_MAX_SPLIT = 1 << 18


Places = tuple[IntArray, ...]
"""The samples, rows and columns of some outputs."""


def draw_patches(batch: IntArray, window: Window) -> tuple[Places, FloatArray]:
    """A seeded draw among the windows of `batch`, each flattened as a filter is."""
    view = patches(batch, window)
    total, size = view[..., 0, 0, 0].size, view[0, 0, 0].size
    count = min(total, _PATCHES, max(1, _MAX_PATCH_VALUES // size))
    drawn = np.sort(np.random.default_rng(0).choice(total, count, replace=False))
    places = np.unravel_index(drawn, view.shape[:3])
    inputs = view[places].transpose(0, 3, 1, 2).astype(np.float32, order="C")
    return places, inputs.reshape(count, size)


@dataclass(frozen=True, eq=False)
class Observations:
    inputs: FloatArray
    """Patches x inputs."""
    outputs: FloatArray
    """Patches x outputs."""
    importance: FloatArray | None = None
    """How much the error in each of `outputs` counts."""
    ridge: float = RIDGE

    def of(self, rows: IntArray, group: int, groups: int) -> "Observations":
        """Those of some outputs of one group."""
        reads = self.inputs.shape[1] // groups
        return Observations(
            self.inputs[:, group * reads : (group + 1) * reads],
            self.outputs[:, rows],
            None if self.importance is None else self.importance[:, rows],
            self.ridge,
        )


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
    """Ridge regression that pulls towards `weights`. Means are left to the bias.

    Observations with an importance are those of a single output.
    """
    used = np.flatnonzero(connected.any(axis=0))
    inputs = seen.inputs[:, used] if len(used) < weights.shape[1] else seen.inputs
    count = len(inputs)
    shares = np.ones(count) if seen.importance is None else seen.importance[:, 0]
    shares = shares / shares.sum()
    roots = np.sqrt(count * shares).astype(np.float32)[:, None]
    inputs = inputs - shares.astype(np.float32) @ inputs
    inputs *= roots
    residual = (seen.outputs - shares @ seen.outputs).astype(np.float32) * roots
    residual -= inputs @ weights[:, used].T.astype(np.float32)
    variance = float(np.einsum("ij,ij->j", inputs, inputs).mean(dtype=np.float64)) / count
    blocks = []
    # Few patches say little about how inputs vary together, so their blocks are small.
    size = min(max(8 * count, _MIN_INPUTS), _MAX_INPUTS)
    for part in np.array_split(np.arange(len(used)), -(-len(used) // size)):
        columns, x = used[part], inputs[:, part[0] : part[-1] + 1]
        covariance = (x.T @ x).astype(np.float64) / count
        # With few samples for its size, the covariance is trusted less.
        ridge = max(seen.ridge, 0.2 * len(used) / count)
        covariance[np.diag_indices(len(part))] += ridge * max(variance, 1e-3)
        rounder = Rounder(covariance)
        change = rounder.solve(residual.T @ x / count)
        residual -= x @ change.T
        blocks.append(Block(columns, (weights[:, columns] + change).astype(np.float32), rounder))
    return blocks
