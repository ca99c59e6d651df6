"""The shape of a pipelined tree of two-input adders, which the cost model and the RTL share."""

from collections.abc import Sequence
from functools import lru_cache

from hwgen.ir.formats import Format
from hwgen.ir.layer import sum_format
from hwgen.plan.resources import Logic, address_bits


def pairing_order(operands: Sequence[Format]) -> list[int]:
    """Neighbours are added first. Those with one binary point waste no bits on each other."""
    return sorted(range(len(operands)), key=lambda index: -operands[index].frac)


def tree_depth(operands: int) -> int:
    return address_bits(operands)


@lru_cache(maxsize=4096)
def tree_logic(operands: tuple[Format, ...], depth: int) -> Logic:
    """A tree with a register after each of `depth` levels."""
    level = [operands[index] for index in pairing_order(operands)]
    total = Logic()
    for _ in range(depth):
        pairs = [level[start : start + 2] for start in range(0, len(level), 2)]
        level = [sum_format(pair) for pair in pairs]
        for pair, result in zip(pairs, level, strict=True):
            passed = min(pair[0].frac - pair[1].frac, result.bits) if pair[1:] else result.bits
            total += Logic(registered=result.bits - passed, flops=passed)
    return total
