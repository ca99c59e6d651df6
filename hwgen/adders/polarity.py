"""Which adders to compute on complemented operands, so that few inverters are needed.

An iCE40 carry chain cannot invert its inputs, but the LUT that makes a bit can emit it in either
polarity. A bit therefore costs an extra LUT only if its readers want both. Each adder can swap
the polarity in which it reads both operands, as `a + b = ~(~a - b)`.
"""

from collections import Counter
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
    weights = Counter(frozenset(group) for group in bits if len(group) > 1)
    groups = [
        (
            weight,
            sorted((adders if adder is None else adder, inverted) for adder, inverted in group),
        )
        for group, weight in weights.items()
    ]
    groups.sort(key=lambda item: (-item[0] / (len(item[1]) - 1), item[1]))
    leader, parity = list(range(adders + 1)), [False] * (adders + 1)
    followers = [[adder] for adder in leader]
    for _, group in groups:
        wanted = {(leader[adder], parity[adder] != inverted) for adder, inverted in group}
        if len(wanted) == len(dict(wanted)):
            *joining, (head, polarity) = sorted(wanted, key=lambda w: (len(followers[w[0]]), w))
            for other, other_polarity in joining:
                for adder in followers[other]:
                    leader[adder] = head
                    parity[adder] ^= other_polarity != polarity
                followers[head] += followers[other]
    return [flag != parity[adders] for flag in parity[:adders]]
