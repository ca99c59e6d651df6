"""The state of the search for shared subexpressions, and the edits that keep it consistent.

Every column is a weighted sum of nodes, and a node is an input or `low ± (high << shift)`. A
weight costs as many terms as it has CSD digits, but is never fixed to one spelling: a cell offers
every digit that any shortest signed-digit form of its weight has.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

# The kernels allocate nothing, so they can do without reference counts on the table's arrays.
_KERNEL: dict[str, Any] = {"_nrt": False, "cache": True, "nogil": True}
_HELPER: dict[str, Any] = {
    "_nrt": False,
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    return cast(Function, njit(**_KERNEL)(function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them.

    Numba watches only a kernel's own file: after an edit here, delete `__pycache__`.
    """
    return cast(Function, njit(**_HELPER)(function))


BIT = 16
"""The price of one bit of an adder."""
JOURNAL = 1024
# A sum in an output's tree is about this much wider than the smaller of its operands.
_TREE_GROWTH = 20


def _record(fields: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in fields.split()])


# `gain` bounds the sum of the node's absolute weights on the inputs. `references` counts its terms
# and its live parents; at zero it is dead. Parents are linked through `2 * parent + side`.
_NODE = _record(
    "low high shift negative depth gain term_price own_price references users first_parent "
    "next_of_low next_of_high stamp"
)
_CELL = np.dtype([("weight", np.int64), ("digits", np.int64, 2)])
# `load` sums 2^depth over the terms. They fit a tree of depth d while it is at most 2^d.
_COLUMN = _record("members load budget")
_STATUS = _record(
    "inputs top_shift adder_price shift_price cost live overloaded random cursor epoch edits"
)


class Table(NamedTuple):
    status: Any
    nodes: Any
    columns: Any
    cells: Any
    """By column and node. `digits` has a bit mask of the positive and of the negative ones."""
    members: Any
    """The nodes in each column."""
    users: Any
    """The columns that hold each node."""
    journal: Any
    """Column, node and change of weight, for each edit since the last commit."""
    stack: Any


def empty_table(
    shape: tuple[int, int], digits: int, budgets: NDArray[np.int64], **status: int
) -> Table:
    """A table for a matrix of that shape and number of digits."""
    inputs, outputs = shape
    capacity = inputs + digits // 2 + JOURNAL
    table = Table(
        np.zeros(1, _STATUS),
        np.zeros(capacity, _NODE),
        np.zeros(outputs, _COLUMN),
        np.zeros((outputs, capacity), _CELL),
        np.zeros((outputs, capacity), np.int64),
        np.zeros((capacity, outputs), np.int64),
        np.zeros((JOURNAL, 3), np.int64),
        np.zeros(256, np.int64),
    )
    for name, value in {"inputs": inputs, "cursor": inputs, "epoch": 1, **status}.items():
        table.status[name] = value
    table.columns["budget"] = budgets
    table.nodes["first_parent"] = -1
    table.nodes["gain"][:inputs] = 1
    table.nodes["term_price"][:inputs] = status["adder_price"] + _TREE_GROWTH
    return table


@helper
def count_ones(mask: int) -> int:
    count = 0
    while mask:
        mask &= mask - 1
        count += 1
    return count


@helper
def lowest_one(mask: int) -> int:
    return count_ones((mask & -mask) - 1)


@helper
def digit_count(weight: int) -> int:
    return count_ones(weight ^ 3 * weight)


@helper
def has_digit(weight: int, digit: int) -> bool:
    return digit_count(weight - digit) < digit_count(weight)


@helper
def signed_power(shift: int, negative: int) -> int:
    return (1 - 2 * negative) << shift


@helper
def random_below(table: Table, bound: int) -> int:
    status = table.status[0]
    # Park and Miller's generator, whose products never overflow.
    status.random = status.random * 48271 % 0x7FFFFFFF
    drawn: int = status.random * bound >> 31
    return drawn


@helper
def prices(table: Table, low: int, high: int, shift: int) -> tuple[int, int]:
    """What a node would cost for each of its terms, and what its own adder would."""
    status = table.status[0]
    fraction, exponent = math.frexp(table.nodes[low].gain + (table.nodes[high].gain << shift) - 0.5)
    # Between powers of two the logarithm is taken as a straight line.
    growth = BIT * (exponent - 2) + int(2 * BIT * fraction)
    own = status.adder_price + BIT * exponent - status.shift_price * shift
    return status.adder_price + growth + _TREE_GROWTH, own


@helper
def _link(table: Table, link: int, child: int, insert: bool) -> None:
    """Put one side of a parent on its child's list, or take it off."""
    nodes = table.nodes
    before, after = -1, link
    if insert:
        before, after, nodes[child].first_parent = link, nodes[child].first_parent, link
    else:
        at = nodes[child].first_parent
        while at != link:
            before, at = at, next_parent(table, at)
        after = next_parent(table, link)
    if before < 0:
        nodes[child].first_parent = after
    elif before & 1:
        nodes[before >> 1].next_of_high = after
    else:
        nodes[before >> 1].next_of_low = after


@helper
def next_parent(table: Table, link: int) -> int:
    parent = table.nodes[link >> 1]
    following: int = parent.next_of_high if link & 1 else parent.next_of_low
    return following


@helper
def _reference(table: Table, index: int, change: int) -> None:
    """Count references to a node, which brings it and its operands to life or lets them die."""
    status = table.status[0]
    table.stack[0], height = index, 1
    while height:
        height -= 1
        index = table.stack[height]
        node = table.nodes[index]
        born = node.references == 0
        node.references += change
        change = 1 if change > 0 else -1
        if index >= status.inputs and born != (node.references == 0):
            node.stamp = status.epoch
            status.live += change
            status.cost += change * node.own_price
            for side in range(2):
                child = node.high if side else node.low
                _link(table, 2 * index + side, child, born)
                table.stack[height] = child
                height += 1


@helper
def _drop(row: Any, count: int, item: int) -> None:
    at = 0
    while row[at] != item:
        at += 1
    row[at] = row[count - 1]


@helper
def add_weight(table: Table, column: int, index: int, change: int) -> None:
    """Add to the weight of one node in one column. Every other edit is made of these."""
    status, node, summary = table.status[0], table.nodes[index], table.columns[column]
    entry = table.journal[status.edits % JOURNAL]
    entry[0], entry[1], entry[2] = column, index, change
    status.edits += 1

    cell = table.cells[column, index]
    before, weight = cell.weight, cell.weight + change
    cell.weight = weight
    digits = digit_count(weight)
    for negative in range(2):
        mask, power = 0, weight & -weight
        while 0 < power < 2 * abs(weight):
            if digit_count(weight + power if negative else weight - power) < digits:
                mask |= power
            power *= 2
        cell.digits[negative] = mask
    if before == 0:
        table.members[column, summary.members] = index
        table.users[index, node.users] = column
        summary.members += 1
        node.users += 1
    if weight == 0:
        _drop(table.members[column], summary.members, index)
        _drop(table.users[index], node.users, column)
        summary.members -= 1
        node.users -= 1
    terms = digits - digit_count(before)
    status.overloaded -= summary.load > summary.budget
    summary.load += terms << node.depth
    status.overloaded += summary.load > summary.budget
    status.cost += terms * node.term_price
    _reference(table, index, terms)


@helper
def substitute(table: Table, column: int, index: int, factor: int) -> None:
    """Add `factor` times a node to a column and take its operands out: the sum stays the same."""
    node = table.nodes[index]
    add_weight(table, column, index, factor)
    add_weight(table, column, node.low, -factor)
    add_weight(table, column, node.high, -factor * signed_power(node.shift, node.negative))


@helper
def has_room(table: Table) -> bool:
    """Whether a whole journal of new nodes would fit."""
    return bool(table.status[0].inputs + table.status[0].live + JOURNAL <= len(table.nodes))


@helper
def new_node(table: Table, low: int, high: int, shift: int, negative: int) -> int:
    """Define a node in a slot that is free, and that undoing the journal will not need."""
    status, nodes = table.status[0], table.nodes
    end = status.inputs + status.live + JOURNAL
    while nodes[status.cursor].references or nodes[status.cursor].stamp == status.epoch:
        status.cursor = (
            status.cursor + 1 if status.cursor + 1 < min(end, len(nodes)) else status.inputs
        )
    index: int = status.cursor
    node = nodes[index]
    node.low, node.high, node.shift, node.negative = low, high, shift, negative
    node.depth = 1 + max(nodes[low].depth, nodes[high].depth)
    node.gain = nodes[low].gain + (nodes[high].gain << shift)
    node.term_price, node.own_price = prices(table, low, high, shift)
    node.stamp = status.epoch
    return index


@helper
def extra_load(table: Table, first: int, second: int) -> int:
    """How much a column's load grows when two terms become one."""
    growth: int = abs((1 << table.nodes[first].depth) - (1 << table.nodes[second].depth))
    return growth
