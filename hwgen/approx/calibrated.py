"""The calibrated method: weights that give the float layer's outputs on sample inputs."""

from dataclasses import dataclass, replace

import numpy as np

from hwgen.approx.numbers import cheap_mantissas, few_digits, nearest_index, set_integers
from hwgen.approx.regression import Block, Observations, refit, similar_outputs
from hwgen.approx.rounding import Alphabet
from hwgen.approx.sweep import best_scales
from hwgen.approx.weights import KERNEL_SCALE_BITS, Weights, matrices
from hwgen.ir.arrays import Array, FloatArray, IntArray
from hwgen.ir.csd import csd_count
from hwgen.ir.sets import DyadicSet

# CSD digits and significant bits of a scale that hardware multiplies by.
SCALE_DIGITS, SCALE_BITS = 2, 4
# A layer is rounded with as many trial scales as this many weights allow, within the limits.
_TRIAL_WEIGHTS = 1 << 21
_TRIALS = (3, 48)
_BEAM_WORK, _MAX_BEAM = 1 << 30, 64
_LARGE_LAYER = 1 << 22
# Each output weighs the patches in its own way while that takes at most so many multiplications.
_OWN_COVARIANCES = 1 << 34
# In the next layer's eyes, a digit may cost one output so many times what it costs the mean one.
_OVERPRICED = 16


@dataclass(frozen=True, eq=False)
class _Part:
    """Outputs that share a covariance. Their weights are in units of `norms`."""

    rows: IntArray
    norms: FloatArray
    blocks: list[Block]
    connected: Array
    scales: FloatArray
    """Rows x matrices: those of least weight error."""

    def steps(self, scales: FloatArray, block: Block) -> FloatArray:
        """Each weight's scale, for trials x rows x matrices of them, with the trials stacked."""
        matrix = block.columns // (self.connected.shape[1] // scales.shape[2])
        steps = scales.astype(np.float32)[:, :, matrix] * self.connected[:, block.columns]
        return np.asarray(steps.reshape(-1, len(matrix)))


def _parts(
    weights: FloatArray, seen: Observations, groups: int, members: DyadicSet, count: int
) -> list[_Part]:
    flat = weights.reshape(len(weights), -1)
    kernels = weights.reshape(*weights.shape[:2], -1)
    connected = np.repeat(kernels.any(axis=2), kernels.shape[2], axis=1)
    inputs = int(connected.sum(axis=1).max())
    if len(flat) * len(seen.inputs) * (inputs + 64) ** 2 > _OWN_COVARIANCES:
        seen = replace(seen, importance=None)
    parts = []
    for group, outputs in enumerate(np.split(np.arange(len(flat)), groups)):
        alive = outputs[connected[outputs].any(axis=1)]
        alone = seen.importance is not None or not len(alive)
        for places in (
            np.arange(len(alive))[:, None] if alone else similar_outputs(connected[alive])
        ):
            rows = alive[places]
            # Powers of two keep float32 in range and a scale's digits as they are.
            norms = np.ldexp(1.0, np.frexp(abs(flat[rows]).max(axis=1))[1])
            fitted, linked = (flat[rows] / norms[:, None]).astype(np.float32), connected[rows]
            own = seen.of(rows, group, groups)
            blocks = refit(fitted, linked, replace(own, outputs=own.outputs / norms))
            for block in blocks:
                fitted[:, block.columns] = block.weights
            scales = best_scales((fitted * linked).reshape(len(rows) * count, -1), members)
            parts.append(_Part(rows, norms, blocks, linked, scales.reshape(-1, count)))
    return parts


def _trial_scales(best: FloatArray, trials: int, *, cheap: bool, thrifty: bool) -> FloatArray:
    """Trials x rows x matrices, around the scales of least weight error."""
    low, high = -0.6, 1.5 if thrifty else 0.6
    if best.shape[1] == 1 and cheap:
        ladder = np.ravel(
            [cheap_mantissas(SCALE_DIGITS, SCALE_BITS)[:-1] * 2**n for n in range(-3, 4)]
        )
        mantissas, powers = np.frexp(best)
        each = len(ladder) // 7
        offsets = np.arange(round(low * each), round(high * each) + 1)
        offsets = offsets[np.argsort(abs(offsets), kind="stable")[:trials]]
        rungs = nearest_index(ladder, mantissas) + offsets[:, None, None]
        return np.asarray(np.ldexp(ladder[rungs], powers))
    reach = min(1.0, (trials - 1) / 8)
    scales = best * 2 ** (reach * np.linspace(low, high, trials))[:, None, None]
    if best.shape[1] == 1:
        return np.asarray(scales)
    scales = few_digits(scales, SCALE_DIGITS, SCALE_BITS)
    grid = np.ldexp(1.0, np.frexp(scales.max(axis=2, keepdims=True))[1] - KERNEL_SCALE_BITS + 4)
    return np.asarray(np.rint(scales / grid) * grid)


def _round(
    part: _Part, trials: FloatArray, price: FloatArray, alphabet: Alphabet, beam: int, *, free: bool
) -> tuple[IntArray, FloatArray, FloatArray]:
    """The codes, scales and squared output error of each row's best trial."""
    count, rows = trials.shape[:2]
    prices = np.tile(price[part.rows] / part.norms**2, count)
    codes = np.full((count * rows, part.connected.shape[1]), len(alphabet.levels) // 2, np.uint8)
    errors, overlaps, energies = np.zeros((3, count * rows))
    for block in part.blocks:
        wanted, steps = np.tile(block.weights, (count, 1)), part.steps(trials, block)
        codes[:, block.columns] = found = block.rounder.round(wanted, steps, prices, alphabet, beam)
        rounded = steps * alphabet.levels.astype(np.float32)[found]
        errors += block.rounder.product(wanted - rounded, wanted - rounded)
        if free:
            overlaps += block.rounder.product(rounded, wanted - rounded)
            energies += block.rounder.product(rounded, rounded)
    # A scale that costs nothing is refitted to the rounded weights.
    stretch = np.clip(overlaps / np.where(energies > 0, energies, 1), -0.5, 1)
    errors -= stretch * (2 * overlaps - stretch * energies)
    losses = errors + prices * alphabet.costs[codes].sum(axis=1) if price.any() else errors
    best = losses.reshape(count, rows).argmin(axis=0) * rows + np.arange(rows)
    scales = trials.reshape(count * rows, -1)[best] * ((1 + stretch[best]) * part.norms)[:, None]
    return codes[best], scales, errors[best] * part.norms**2


def _prices(errors: FloatArray, weights: int, influence: FloatArray | None) -> FloatArray:
    """For each output: the layer's mean error for one weight, or less where errors count more."""
    prices = np.full(len(errors), errors.sum() / weights)
    if influence is not None:
        most = _OVERPRICED * (errors @ influence) / weights
        np.divide(most, influence, out=prices, where=prices * influence > most)
    return prices


def calibrated_weights(
    weights: FloatArray,
    groups: int,
    seen: Observations,
    members: DyadicSet,
    *,
    by_kernel: bool,
    free_scales: bool,
    thrift: float,
    influence: FloatArray | None,
) -> Weights:
    """With `free_scales`, a later layer takes over each output's scale, so any number will do."""
    count = matrices(weights, by_kernel=by_kernel).shape[1]
    free = free_scales and count == 1
    integers = set_integers(members)
    alphabet = Alphabet(members.values, csd_count(integers).astype(np.float64))
    parts = _parts(weights, seen, groups, members, count)
    price, errors = np.zeros((2, len(weights)))
    if thrift and parts:
        for part in parts:
            errors[part.rows] = _round(part, part.scales[None], price, alphabet, 1, free=free)[2]
        price = thrift * _prices(errors, sum(p.connected.sum() for p in parts), influence)
    tries = 1 if weights.size > _LARGE_LAYER else np.clip(_TRIAL_WEIGHTS // weights.size, *_TRIALS)
    entries = np.zeros((len(weights), weights[0].size), integers.dtype)
    scales = np.zeros((len(weights), count))
    for part in parts:
        trials = _trial_scales(part.scales, int(tries), cheap=not free, thrifty=bool(price.any()))
        work = len(trials) * len(weights) * (int(part.connected.sum(axis=1).max()) + 128) ** 2
        beam = int(np.clip(_BEAM_WORK // work, 1, _MAX_BEAM))
        codes, scales[part.rows], _ = _round(part, trials, price, alphabet, beam, free=free)
        entries[part.rows] = integers[codes]
    return Weights.scaled(entries.reshape(weights.shape), members, scales)
