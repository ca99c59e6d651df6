"""The sets of dyadic rationals that weights are drawn from."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hwgen.errors import HwgenError
from hwgen.ir.arrays import FloatArray


@dataclass(frozen=True)
class DyadicSet:
    """The numbers `n / 2**frac` for n in `integers`, which ascend."""

    name: str
    integers: tuple[int, ...]
    frac: int

    @classmethod
    def symmetric(cls, name: str, magnitudes: Iterable[Fraction | int | float]) -> "DyadicSet":
        """Zero, and each of `magnitudes` with either sign."""
        members = {sign * Fraction(value) for value in (0, *magnitudes) for sign in (1, -1)}
        for member in members:
            if member.denominator.bit_count() != 1:
                raise HwgenError(
                    f"{abs(member)} is not dyadic; a set holds numbers such as 3, 1/2 or 0.75"
                )
        unit = max(member.denominator for member in members)
        return cls(name, tuple(sorted(int(m * unit) for m in members)), unit.bit_length() - 1)

    @property
    def values(self) -> FloatArray:
        return np.asarray(np.ldexp(np.array(self.integers, dtype=np.float64), -self.frac))


def _quarters(limit: int) -> list[float]:
    return [n / 4 for n in range(1, 4 * limit + 1)]


PAPER_SETS: dict[int, DyadicSet] = {
    number: DyadicSet.symmetric(f"D{number}", magnitudes)
    for number, magnitudes in enumerate[list[float]](
        [
            [1],
            [1, 2],
            [1, 2, 3, 4],
            [*_quarters(1), 2, 3, 4],
            [*_quarters(1), 2, 3, 4, 5, 6, 7],
            _quarters(4),
            _quarters(5),
            _quarters(7),
            [1 / 8, 1 / 2, 1, 2],
            [1 / 8, 1 / 4, 1 / 2, 1, 2],
        ],
        start=1,
    )
}
