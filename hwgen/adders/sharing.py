"""One search for the shared subexpressions of one tile of a matrix."""

from dataclasses import dataclass
from threading import Event

import numpy as np
from numpy.typing import NDArray

from hwgen.adders.anneal import anneal
from hwgen.adders.graph import Adder, Term
from hwgen.adders.greedy import share_greedily
from hwgen.adders.table import BIT, Table, empty_table
from hwgen.ir.csd import csd_count, csd_digits

# Temperatures, in prices of an adder. Much hotter, and the greedy search's large savings melt.
_HOT, _COLD = 0.22, 0.07
_COOLING_STEPS = 16
_MOVES_AT_ONCE = 50_000


@dataclass(frozen=True)
class Sharing:
    """Shared adders, numbered after the tile's rows, and the terms that each column sums."""

    cost: int
    nodes: list[Adder]
    columns: list[list[Term]]


@dataclass(frozen=True)
class Search:
    matrix: NDArray[np.int64]
    budgets: NDArray[np.int64]
    """For each column, the greatest sum of 2^depth over its terms."""
    adder_bits: int
    """What an adder costs, in bits, besides those by which its sum outgrows the inputs."""
    pipelined: bool
    moves: int
    seed: int

    def run(self, cancelled: Event) -> Sharing:
        rows, columns = self.matrix.shape
        adder_price = self.adder_bits * BIT
        table = empty_table(
            (rows, columns),
            int(csd_count(self.matrix).sum()),
            self.budgets,
            top_shift=int(np.abs(self.matrix).max()).bit_length(),
            adder_price=adder_price,
            # Low bits that bypass an adder still need their registers.
            shift_price=0 if self.pipelined else BIT,
            random=self.seed + 1,
        )
        share_greedily(table, np.ascontiguousarray(self.matrix))
        greedy = _extract(table)
        if self.moves == 0:
            return greedy
        steps = max(_COOLING_STEPS, self.moves // _MOVES_AT_ONCE)
        for temperature in np.linspace(_HOT, _COLD, steps) * adder_price:
            if cancelled.is_set():
                break
            anneal(table, self.moves // steps, temperature)
        return min(greedy, _extract(table), key=lambda sharing: sharing.cost)


def _smallest_digits(weight: int) -> list[tuple[int, int]]:
    """CSD signs and powers, but with 4 - 1 spelled 2 + 1, which makes narrower sums."""
    digits = [(sign, power) for sign, power in csd_digits(weight)]
    for at in range(len(digits) - 1):
        sign, power = digits[at]
        if digits[at + 1] == (-sign, power - 2):
            digits[at : at + 2] = (sign, power - 1), (sign, power - 2)
    return digits


def _extract(table: Table) -> Sharing:
    inputs = int(table.status["inputs"][0])
    fields = table.nodes[["low", "high", "shift", "negative", "references"]]
    values = {index: index for index in range(inputs)}
    nodes: list[Adder] = []

    def value_of(index: int) -> int:
        if index not in values:
            low, high, shift, negative, _ = fields[index].item()
            nodes.append(Adder(Term(value_of(low)), Term(value_of(high), shift, bool(negative))))
            values[index] = len(values)
        return values[index]

    def terms_of(index: int, place: int, negated: bool) -> list[Term]:
        low, high, shift, negative, references = fields[index].item()
        if index < inputs or references > 1:
            return [Term(value_of(index), place, negated)]
        return terms_of(low, place, negated) + terms_of(high, place + shift, negated != negative)

    columns = [
        [
            term
            for index in sorted(members[:count].tolist())
            for sign, power in _smallest_digits(int(weights[index]))
            for term in terms_of(index, power, sign < 0)
        ]
        for members, count, weights in zip(
            table.members, table.columns["members"], table.cells["weight"], strict=True
        )
    ]
    return Sharing(int(table.status["cost"][0]), nodes, columns)
