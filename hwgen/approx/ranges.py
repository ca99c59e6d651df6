"""Choosing the fixed-point format of a rounded value."""

import math
from dataclasses import dataclass

import numpy as np

from hwgen.approx.graph import Value
from hwgen.approx.numbers import exponent
from hwgen.ir.formats import Format

# Without data: the bits added below the asked-for precision, and the most added above it.
FINER, HEADROOM = 2, 8


@dataclass(frozen=True)
class Limits:
    """Where a value is to saturate."""

    low: float = -math.inf
    high: float = math.inf


NO_LIMITS = Limits()


@dataclass(frozen=True)
class Precision:
    """How many bits a value gets, and how far the samples are trusted to show its range."""

    bits: int
    calibrated: bool
    exact_width: bool = True
    """False lets a format grow until it holds all that the inputs allow."""
    margin: float | None = None
    """The range as a multiple of the samples'. None trades saturation against rounding."""

    def choose(self, value: Value, limits: Limits) -> Format:
        safe = np.clip([value.bounds[0].min(), value.bounds[1].max()], limits.low, limits.high)
        seen = float(abs(np.clip(value.extremes, limits.low, limits.high)).max())
        signed, reach = bool(safe[0] < 0), float(abs(safe).max())
        bits, margin = self.bits, self.margin
        if not self.calibrated:
            margin = 2.0 if self.exact_width else 2.0**HEADROOM
        power = exponent(min(reach, (seen or reach) * (margin or 1)))
        if not self.calibrated and not self.exact_width:
            bits += FINER + power - exponent(seen or reach / 2**HEADROOM)
        formats = [
            _within(Format.of_bits(bits, bits - signed - power + finer, signed=signed), limits)
            for finer in range(3 if margin is None else 1)
        ]
        if len(formats) == 1:
            return formats[0]
        exact = np.clip(value.glance, limits.low, limits.high)
        return min(formats, key=lambda f: np.sum((f.real(f.quantize(exact)) - exact) ** 2))


def _within(full: Format, limits: Limits) -> Format:
    low, high = full.quantize([limits.low, limits.high])
    return Format(int(low), int(high), full.frac)
