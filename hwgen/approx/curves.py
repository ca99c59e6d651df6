"""Stand-ins for the sigmoid, drawn for the paper's curve tanh(2x/3) and odd like it."""

from dataclasses import dataclass

import numpy as np

from hwgen.approx.numbers import cheap_mantissas, few_digits, floats
from hwgen.ir.arrays import FloatArray

PAPER_SLOPE = 2 / 3

_FIT_REACH = 8
_FIT_GRID = 32


@dataclass(frozen=True, eq=False)
class Lines:
    """For x >= 0: `slopes[k] * x + intercepts[k]`, from `starts[k]` to the next start."""

    starts: FloatArray
    slopes: FloatArray
    intercepts: FloatArray

    @classmethod
    def of(cls, *pieces: tuple[float, float, float]) -> "Lines":
        return cls(*floats(pieces).T)

    def __call__(self, x: FloatArray) -> FloatArray:
        piece = np.searchsorted(self.starts, abs(x), side="right") - 1
        return floats(np.sign(x) * (self.slopes[piece] * abs(x) + self.intercepts[piece]))

    def times(self, factor: float) -> "Lines":
        return Lines(self.starts, self.slopes * factor, self.intercepts * factor)


LINES = {
    # Alippi and Storti-Gajani's chords halve the distance to 1 with each unit of x.
    "asg": Lines.of(*((n, 2.0 ** -(n + 1), 1 - (1 + n / 2) * 2.0**-n) for n in range(16))),
    "plan": Lines.of((0, 1 / 2, 0), (1, 1 / 4, 1 / 4), (19 / 8, 1 / 16, 11 / 16), (5, 0, 1)),
    "linear1": Lines.of((0, 1 / 4, 0), (4, 0, 1)),
    "linear2": Lines.of((0, 1 / 2, 0), (2, 0, 1)),
}

FLAT_FROM = {"plan": 5, "linear1": 4, "linear2": 2, "quadratic1": 4, "quadratic2": 2}
"""Where a stand-in reaches 1. The others only come near it."""


def curve(activation: str, x: FloatArray) -> FloatArray:
    """The activation of that name, other than `fitted`, with an amplitude of 1."""
    if activation == "exact":
        return np.tanh(PAPER_SLOPE * x)
    if activation in LINES:
        return LINES[activation](x)
    return floats(np.sign(x) * (1 - (1 - np.minimum(abs(x) / FLAT_FROM[activation], 1)) ** 2))


def cheap_amplitude(amplitude: float) -> float:
    """Two CSD digits, as in the paper's 7/4 for 1.7159, or three where two are too far off."""
    two = float(few_digits(amplitude, 2, 8))
    return (
        two if abs(two - amplitude) <= abs(amplitude) / 40 else float(few_digits(amplitude, 3, 8))
    )


def fitted_lines(amplitude: float, error: float) -> Lines:
    """Few joined lines within `error` of the curve, both as shares of a positive `amplitude`.

    Each line takes the slope of at most two CSD digits that stays within the bound the longest.
    """
    grid = _FIT_GRID if error >= 1 / 256 else 4 * _FIT_GRID
    x = np.arange(_FIT_REACH * grid + 1) / grid
    exact = amplitude * curve("exact", x)
    top = np.frexp(amplitude)[1]
    mantissas = cheap_mantissas(2, 6)[:-1]
    slopes = floats([0, *(m * 2.0 ** (top - n) for n in range(12, -1, -1) for m in mantissas)])
    # Among slopes that reach equally far, one with few bits makes the narrowest sums.
    slopes = slopes[
        np.argsort([-abs(s).as_integer_ratio()[1] for s in slopes], kind="stable")[::-1]
    ]
    # Between grid points the curve bulges by at most an eighth of step**2 times its curvature.
    bound = amplitude * (error - 0.05 / grid**2)
    pieces, start, height = [], 0, 0.0
    while start < len(x) - 1:
        misses = abs(height + slopes[:, None] * (x[start:] - x[start]) - exact[start:])
        reaches = np.cumprod(misses <= bound, axis=1).sum(axis=1) - 1
        best = int(reaches.argmax()) if reaches.max() > 0 else int(misses[:, 1].argmin())
        slope, length = slopes[best], max(1, int(reaches[best]))
        pieces.append((x[start], slope, height - slope * x[start]))
        start, height = start + length, height + slope * length / grid
    return Lines.of(*pieces, *([(x[-1], 0, height)] if pieces[-1][1] else []))
