"""Two-term subexpression sharing: make a node of the pair that saves most, until none saves.

A pair of existing nodes only ever becomes rarer. So each node keeps the saving of its best pair
as an upper bound, which is counted afresh only when it is the highest of all.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwgen.adders.table import (
    Table,
    add_weight,
    extra_load,
    has_digit,
    has_room,
    helper,
    kernel,
    lowest_one,
    new_node,
    prices,
    random_below,
    signed_power,
    substitute,
)

# `first` and `second` are what is left of the two weights in the column that was counted last.
_TALLY = np.dtype([(name, np.int64) for name in ("uses", "column", "first", "second")])
_UNKNOWN = 1 << 60


def share_greedily(table: Table, matrix: NDArray[np.int64]) -> None:
    """Fill an empty table from `matrix` and share its subexpressions."""
    patterns = len(table.nodes) * 2 * (2 * int(table.status["top_shift"][0]) + 1)
    bounds = np.full(len(table.nodes), _UNKNOWN)
    _share(table, matrix, bounds, np.zeros(patterns, _TALLY), np.zeros(patterns, np.int64))


@helper
def _count_in_column(
    table: Table, column: int, first: int, tallies: Any, seen: Any, distinct: int
) -> int:
    """Tally the pairs that `first` forms in one column, no digit twice for one pattern."""
    top = table.status[0].top_shift
    summary, cell = table.columns[column], table.cells[column, first]
    for at in range(summary.members):
        second = table.members[column, at]
        other = table.cells[column, second]
        if summary.load + extra_load(table, first, second) > summary.budget:
            continue
        for signs in range(4):
            mine = cell.digits[signs & 1]
            while mine:
                shift = lowest_one(mine)
                mine &= mine - 1
                digit = signed_power(shift, signs & 1)
                theirs = other.digits[signs >> 1]
                while theirs:
                    distance = lowest_one(theirs) - shift
                    theirs &= theirs - 1
                    if abs(distance) > top or (first == second and distance <= 0):
                        continue
                    pattern = (second * (2 * top + 1) + distance + top) * 2 + (signs in (1, 2))
                    tally = tallies[pattern]
                    left, right = cell.weight, other.weight
                    if tally.uses and tally.column == column:
                        left, right = tally.first, tally.second
                    if first == second:
                        right = left - digit
                    partner = signed_power(shift + distance, signs >> 1)
                    if has_digit(left, digit) and has_digit(right, partner):
                        if tally.uses == 0:
                            seen[distinct] = pattern
                            distinct += 1
                        tally.uses += 1
                        tally.column, tally.second = column, right - partner
                        tally.first = tally.second if first == second else left - digit
    return distinct


@helper
def _best_pair(table: Table, first: int, tallies: Any, seen: Any) -> tuple[int, int, int, int, int]:
    """The saving and the definition of the best node that has `first` as an operand."""
    top, nodes = table.status[0].top_shift, table.nodes
    distinct: Any = np.int64(0)  # a literal would compile the callee twice
    for at in range(nodes[first].users):
        column = table.users[first, at]
        distinct = _count_in_column(table, column, first, tallies, seen, distinct)
    best, ties = (0, 0, 0, 0, 0), 1
    for at in range(distinct):
        pattern = seen[at]
        uses, tallies[pattern].uses = tallies[pattern].uses, 0
        if uses < 2:
            continue
        second, distance = pattern // 2 // (2 * top + 1), pattern // 2 % (2 * top + 1) - top
        low, high = (first, second) if distance >= 0 else (second, first)
        term_price, own_price = prices(table, low, high, abs(distance))
        saving = uses * (nodes[low].term_price + nodes[high].term_price - term_price) - own_price
        if saving >= best[0]:
            ties = ties + 1 if saving == best[0] else 1
            if random_below(table, ties) == 0:
                best = saving, low, high, abs(distance), pattern & 1
    return best


@helper
def _use_everywhere(table: Table, index: int) -> None:
    node, top = table.nodes[index], table.status[0].top_shift
    growth = extra_load(table, node.low, node.high)
    for column in range(len(table.columns)):
        summary = table.columns[column]
        low, high = table.cells[column, node.low], table.cells[column, node.high]
        for place in range(2 * top + 2 if low.weight and high.weight else 0):
            digit = signed_power(place >> 1, place & 1)
            rest = high.weight - digit if node.low == node.high else high.weight
            if (
                has_digit(low.weight, digit)
                and has_digit(rest, digit * signed_power(node.shift, node.negative))
                and summary.load + growth <= summary.budget
            ):
                substitute(table, column, index, digit)


@kernel
def _share(table: Table, matrix: Any, bounds: Any, tallies: Any, seen: Any) -> None:
    count = len(matrix)
    for row in range(count):
        for column in range(len(table.columns)):
            if matrix[row, column]:
                add_weight(table, column, row, matrix[row, column])
    while count < len(table.nodes) and has_room(table):
        first, highest, runner_up = count, 0, 0
        for index in range(count):
            if bounds[index] > highest:
                first, highest, runner_up = index, bounds[index], highest
            else:
                runner_up = max(runner_up, bounds[index])
        if highest == 0:
            return
        saving, low, high, shift, negative = _best_pair(table, first, tallies, seen)
        bounds[first] = saving
        if saving > 0 and saving >= runner_up:
            index = new_node(table, low, high, shift, negative)
            _use_everywhere(table, index)
            if table.nodes[index].references == 0:
                bounds[first] = 0
            count = index + 1
