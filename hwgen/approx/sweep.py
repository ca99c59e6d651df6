"""The exact scale for unconstrained matrices.

A matrix T stands for the point (Q, P) = (T.T, M.T), and its least error is M.M - P**2 / Q. The
T that is best at a scale s maximises P - s Q / 2, so as s sweeps over the breakpoints T walks
along the upper hull of those points. Between two known vertices the hull lies under both of their
tangents, which bounds P**2 / Q there; only stretches that might beat the best vertex are opened.
"""

import numpy as np
from numba import njit

from hwgen.ir.arrays import FloatArray
from hwgen.ir.sets import DyadicSet

_BLOCK = 1 << 20
# The search goes depth first and each step about halves a stretch, so this is never reached.
_STACK = 4096

Vertex = tuple[float, float, float]
"""A scale, and P and Q of the matrix that is best at it."""


@njit(cache=True, nogil=True)
def hull_bound(fine: Vertex, coarse: Vertex) -> float:
    """The largest P**2 / Q of any vertex between two others, the first at the smaller scale."""
    (s0, p0, q0), (s1, p1, q1) = fine, coarse
    if q0 <= q1 or s0 >= s1:
        return 0.0
    q = (2 * (p0 - p1) - s0 * q0 + s1 * q1) / (s1 - s0)
    return (p1 + s1 * (q - q1) / 2) ** 2 / q if q > 0 else 0.0


@njit(cache=True, nogil=True)
def _vertex(row: FloatArray, tails: FloatArray, levels: FloatArray, scale: float) -> Vertex:
    p, q, start = 0.0, 0.0, 0
    for k in range(1, len(levels)):
        threshold, end = scale * (levels[k - 1] + levels[k]) / 2, len(row)
        while start < end:
            middle = (start + end) >> 1
            if row[middle] > threshold:
                end = middle
            else:
                start = middle + 1
        p += (levels[k] - levels[k - 1]) * tails[start]
        q += (levels[k] ** 2 - levels[k - 1] ** 2) * (len(row) - start)
    return scale, p, q


@njit(cache=True, nogil=True)
def _sweep(rows: FloatArray, levels: FloatArray, scales: FloatArray) -> None:
    tails, stack = np.zeros(rows.shape[1] + 1), np.empty((_STACK, 3))
    for number, row in enumerate(rows):
        if row[-1] == 0:
            continue
        for index in range(len(row) - 1, -1, -1):
            tails[index] = tails[index + 1] + row[index]
        # The stack holds the coarse ends of the stretches that are left; `fine` moves up them.
        fine = _vertex(row, tails, levels, 0.0)
        best = _vertex(row, tails, levels, row[-1] / levels[-1])
        stack[0, 0], stack[0, 1], stack[0, 2] = 2 * row[-1] / levels[1], 0.0, 0.0
        stack[1, 0], stack[1, 1], stack[1, 2] = best
        if fine[1] ** 2 / fine[2] > best[1] ** 2 / best[2]:
            best = fine
        top = 1
        while top >= 0:
            coarse = stack[top, 0], stack[top, 1], stack[top, 2]
            gain = best[1] ** 2 / best[2] * (1 + 1e-14)
            if top + 1 < _STACK and hull_bound(fine, coarse) > gain:
                chord = 2 * (fine[1] - coarse[1]) / (fine[2] - coarse[2])
                found = _vertex(row, tails, levels, chord)
                if coarse[2] < found[2] < fine[2]:
                    if found[1] ** 2 / found[2] > gain:
                        best = found
                    top += 1
                    stack[top, 0], stack[top, 1], stack[top, 2] = found
                    continue
            fine = coarse
            top -= 1
        scales[number] = best[1] / best[2]


def best_scales(matrices: FloatArray, members: DyadicSet) -> FloatArray:
    """For each row M, the scale s of least |M - s T| over all T from the set; 0 for zeros."""
    levels = members.values[members.values >= 0]
    scales = np.zeros(len(matrices))
    step = max(1, _BLOCK // matrices.shape[1])
    for start in range(0, len(matrices), step):
        block = slice(start, start + step)
        magnitudes = np.sort(np.abs(matrices[block]), axis=1)
        _sweep(np.ascontiguousarray(magnitudes, dtype=np.float64), levels, scales[block])
    return scales
