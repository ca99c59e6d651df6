"""Which adders to compute on complemented operands, so that few inverters are needed.

An iCE40 carry chain cannot invert its inputs, but the LUT that makes a bit can emit it in either
polarity. A bit therefore costs an extra LUT only if its readers want both. Each adder can swap
the polarity in which it reads both operands, as `a + b = ~(~a - b)`.
"""

from collections import Counter
from collections.abc import Iterable

Demand = tuple[int, bool]
"""An adder, and whether it reads a bit inverted unless it is complemented."""
PORT = -1
"""Stands for the adder where a bit is an input or an output, and so has a fixed polarity."""


def choose_complements(adders: int, bits: Iterable[tuple[Demand, ...]]) -> list[bool]:
    """Whether to complement each adder, given the demands on every bit; False for `PORT`.

    Bits with the same demands form a group. Groups are taken in the order of inverters saved for
    each choice that they tie down, and one is satisfied if the earlier ones still allow it.
    """
    groups = Counter(demands for demands in bits if len(demands) > 1)
    leaders = [*range(adders), PORT]
    followers = {leader: [leader] for leader in leaders}
    opposed = [False] * len(leaders)  # to the adder's leader
    for group in sorted(groups, key=lambda group: -groups[group] / max(len(set(group)) - 1, 1)):
        wanted = {(leaders[adder], opposed[adder] != inverted) for adder, inverted in group}
        if len(wanted) != len(dict(wanted)):
            continue
        *joining, (head, polarity) = sorted(wanted, key=lambda w: (len(followers[w[0]]), w))
        for leader, own_polarity in joining:
            for adder in followers[leader]:
                leaders[adder] = head
                opposed[adder] ^= own_polarity != polarity
            followers[head] += followers.pop(leader)
    return [flag != opposed[PORT] for flag in opposed]
