"""Which adders to compute on complemented operands, so that few inverters are needed.

An iCE40 carry chain cannot invert its inputs, but the LUT that makes a bit can emit it in either
polarity. A bit therefore costs an extra LUT only if its readers want both. Each adder can swap
the polarity in which it reads both operands, as `a + b = ~(~a - b)`.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Demand(NamedTuple):
    """The polarity in which an adder reads a bit unless complemented; None cannot be."""

    adder: int | None
    inverted: bool

    def resolved(self, complemented: Sequence[bool]) -> bool:
        return self.inverted != (self.adder is not None and complemented[self.adder])


def choose_complements(adders: int, bits: Iterable[set[Demand]]) -> list[bool]:
    """For each adder, whether to complement it, given the demands on every bit."""
    return [False] * adders
