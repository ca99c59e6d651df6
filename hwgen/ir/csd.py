"""Dyadic rationals and their canonical signed-digit (CSD) form."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hwgen.ir.arrays import FloatArray, IntArray


class Digit(NamedTuple):
    """The term `sign * 2**power`."""

    sign: int
    power: int


def csd_digits(value: int) -> list[Digit]:
    """The fewest signed powers of two that sum to `value`, no two adjacent, largest first."""
    digits = []
    value, power = int(value), 0
    while value:
        if value & 1:
            sign = 2 - (value & 3)
            digits.append(Digit(sign, power))
            value -= sign
        value >>= 1
        power += 1
    return digits[::-1]


def csd_count(values: ArrayLike) -> IntArray:
    """The number of CSD digits of each integer."""
    magnitude = np.abs(np.asarray(values, dtype=np.int64)).astype(np.uint64)
    # A digit stands wherever x and 3x differ.
    return np.asarray(np.bitwise_count(magnitude ^ (magnitude * np.uint64(3))), dtype=np.int64)


def csd_text(mantissa: int, frac: int = 0) -> str:
    """`mantissa / 2**frac` spelled out, as in `2^-2 + 2^-4 - 2^-8`."""
    terms = [f"{'+' if d.sign > 0 else '-'} 2^{d.power - frac}" for d in csd_digits(mantissa)]
    text = " ".join(terms) or "0"
    return "-" + text[2:] if text[0] == "-" else text.removeprefix("+ ")


def trailing_zeros(values: ArrayLike) -> int:
    """The largest power of two that divides every value, as an exponent; 0 if all are zero."""
    union = int(np.bitwise_or.reduce(np.asarray(values), axis=None))
    return (union & -union).bit_length() - 1 if union else 0


@dataclass(frozen=True, eq=False)
class Dyadics:
    """An array of the numbers `mantissas / 2**frac`. `frac` may be negative."""

    mantissas: IntArray
    frac: int

    @classmethod
    def nearest(cls, values: ArrayLike, frac: int) -> "Dyadics":
        """`values` rounded to `frac` fractional bits, in lowest terms."""
        scaled = np.rint(np.ldexp(np.asarray(values, dtype=np.float64), frac))
        if not np.all(np.abs(scaled) < 2.0**62):
            raise OverflowError(f"values do not fit 62 bits with {frac} of them fractional")
        mantissas = np.asarray(scaled, dtype=np.int64)
        zeros = trailing_zeros(mantissas)
        return cls(np.asarray(mantissas >> zeros), frac - zeros if mantissas.any() else 0)

    @property
    def values(self) -> FloatArray:
        return np.asarray(np.ldexp(self.mantissas.astype(np.float64), -self.frac))
