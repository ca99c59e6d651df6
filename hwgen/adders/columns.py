"""Columns that are copies of others, or that are cheaper as a difference from another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hwgen.adders.graph import Term
from hwgen.ir.csd import csd_count, trailing_zeros

# Sharing removes well over half of the digits anyway, so a difference must remove many to pay.
_WORTHWHILE = 0.87
_BASES = [Term(0, shift, negative) for shift in range(2) for negative in (False, True)]


def distinct_columns(matrix: NDArray[np.int64]) -> tuple[NDArray[np.int64], list[Term | None]]:
    """The non-zero columns that differ by more than shift and sign, and each column as one."""
    known: dict[bytes, Term] = {}
    kept: list[NDArray[np.int64]] = []
    copies: list[Term | None] = []
    for column in matrix.T:
        if not column.any():
            copies.append(None)
            continue
        shift = trailing_zeros(column)
        odd = column >> shift
        if odd.tobytes() not in known:
            known[odd.tobytes()] = Term(len(kept))
            known[(-odd).tobytes()] = Term(len(kept), negative=True)
            kept.append(odd)
        copies.append(known[odd.tobytes()]._replace(shift=shift))
    return np.array(kept, np.int64).reshape(-1, len(matrix)).T, copies


@dataclass(frozen=True)
class Differences:
    """Each column as `remainders[:, column]` plus its base, a term of an earlier one in `order`."""

    remainders: NDArray[np.int64]
    bases: list[Term | None]
    order: list[int]
    depth_limits: list[int]

    def budget(self, column: int) -> int:
        """The greatest sum of 2^depth over the terms of a column's remainder."""
        base = self.bases[column]
        return (1 << self.depth_limits[column]) - (
            0 if base is None else 1 << self.depth_limits[base.value]
        )


def as_differences(matrix: NDArray[np.int64], depth_limit: int) -> Differences:
    """A spanning tree of similar columns (Prim's algorithm), no deeper than the limit allows."""
    remainders = matrix.copy()
    digits = csd_count(matrix).sum(axis=0)
    to_beat = digits * _WORTHWHILE - 1
    bases: list[Term | None] = [None] * len(digits)
    loads = digits.copy()
    order: list[int] = []
    waiting = np.ones(len(digits), bool)
    while waiting.any():
        column = int(np.flatnonzero(waiting)[digits[waiting].argmin()])
        waiting[column] = False
        order.append(column)
        base_load = 1 << (int(loads[column]) - 1).bit_length()
        for base in _BASES:
            differences = matrix - matrix[:, [column]] * base.factor
            counts = csd_count(differences).sum(axis=0)
            better = waiting & (counts < to_beat) & (counts + base_load <= 1 << depth_limit)
            for other in np.flatnonzero(better):
                remainders[:, other] = differences[:, other]
                digits[other] = to_beat[other] = counts[other]
                loads[other] = counts[other] + base_load
                bases[other] = base._replace(value=column)

    limits = [depth_limit] * len(digits)
    for column in reversed(order):
        if (parent := bases[column]) is not None:
            room = (1 << limits[column]) - int(digits[column])
            limits[parent.value] = min(limits[parent.value], room.bit_length() - 1)
    return Differences(remainders, bases, order, limits)
