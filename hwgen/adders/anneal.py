"""Local improvement of a shared graph, by simulated annealing.

A move takes apart a term or two of one column, which frees some digits, and pairs those up in
other ways: into nodes that exist, or into new ones that a second column can use too. Most moves
that succeed leave the cost as it was, but they uncover pairs that the greedy search had spoilt.
"""

import math
from typing import Any

import numpy as np

from hwgen.adders.table import (
    JOURNAL,
    Table,
    add_weight,
    count_ones,
    digit_count,
    extra_load,
    has_room,
    helper,
    kernel,
    lowest_one,
    new_node,
    next_parent,
    prices,
    random_below,
    signed_power,
    substitute,
)

_EDITS_PER_MOVE = JOURNAL // 8


@helper
def _random_digit(table: Table, column: int, index: int) -> int:
    digits = table.cells[column, index].digits
    positives = count_ones(digits[0])
    skipped = random_below(table, positives + count_ones(digits[1]))
    negative = int(skipped >= positives)
    mask = digits[negative]
    for _ in range(skipped - negative * positives):
        mask &= mask - 1
    return signed_power(lowest_one(mask), negative)


@helper
def _moved(mask: int, distance: int) -> int:
    return mask << distance if distance >= 0 else mask >> -distance


@helper
def _pair_up(table: Table, column: int, first: int, banned: int, noise: int) -> None:
    """Merge a digit of `first` with the partner that saves most, other than into `banned`."""
    nodes, cell, summary = table.nodes, table.cells[column, first], table.columns[column]
    best = 0
    # The node or its definition, its factor here, and a second column with the factor there.
    choice = (-1, 0, 0, 0, 0, 0, 0, 0)

    link = nodes[first].first_parent
    while link >= 0:
        index, link = link >> 1, next_parent(table, link)
        node = nodes[index]
        low, high = table.cells[column, node.low], table.cells[column, node.high]
        for negative in range(2):
            places = low.digits[negative] & high.digits[negative ^ node.negative] >> node.shift
            if places and index != banned:
                saving = nodes[node.low].term_price + nodes[node.high].term_price - node.term_price
                saving += random_below(table, noise)
                if saving > best and (
                    summary.load + extra_load(table, node.low, node.high) <= summary.budget
                ):
                    factor = signed_power(lowest_one(places), negative)
                    best, choice = saving, (index, 0, 0, 0, 0, factor, 0, 0)

    ban = nodes[banned]
    for user in range(nodes[first].users):
        other = np.int64(table.users[first, user])
        there, room = table.cells[other, first], table.columns[other]
        for at in range(room.members):
            second = np.int64(table.members[other, at])
            if table.cells[column, second].weight == 0:
                continue
            mate_here, mate_there = table.cells[column, second], table.cells[other, second]
            for signs in range(4):
                sign_here, sign_there = signs & 1, signs >> 1
                mine = cell.digits[sign_here]
                while mine:
                    place = lowest_one(mine)
                    mine &= mine - 1
                    theirs = there.digits[sign_there]
                    while theirs:
                        offset = lowest_one(theirs) - place
                        theirs &= theirs - 1
                        if other == column and offset == 0:
                            continue
                        for negative in range(2):
                            mates = mate_here.digits[sign_here ^ negative] & _moved(
                                mate_there.digits[sign_there ^ negative], -offset
                            )
                            if second == first:
                                mates &= -2 << place
                            if mates == 0:
                                continue
                            distance = lowest_one(mates) - place
                            low, high = (first, second) if distance >= 0 else (second, first)
                            shift = abs(distance)
                            term_price, own_price = prices(table, low, high, shift)
                            saving = nodes[low].term_price + nodes[high].term_price - term_price
                            saving = 2 * saving - own_price + random_below(table, noise)
                            spare = min(summary.budget - summary.load, room.budget - room.load)
                            same = (ban.low == low and ban.high == high) or (
                                ban.low == high and ban.high == low
                            )
                            if (
                                saving > best
                                and extra_load(table, low, high) <= spare
                                and not (same and ban.shift == shift)
                            ):
                                flip = negative if distance < 0 else 0
                                base = place + min(distance, 0)
                                here = signed_power(base, sign_here ^ flip)
                                far = signed_power(base + offset, sign_there ^ flip)
                                best = saving
                                choice = (-1, low, high, shift, negative, here, other, far)
    if best:
        index, low_, high_, shift, negative, here, other, far = choice
        if index < 0:
            index = new_node(table, low_, high_, shift, negative)
            substitute(table, other, index, far)
        substitute(table, column, index, here)


@helper
def _take_apart(table: Table, column: int) -> int:
    """Replace a random term by its operands, unless it is an input. Returns its node."""
    at = random_below(table, table.columns[column].members)
    index: Any = np.int64(table.members[column, at])
    if index >= table.status[0].inputs:
        substitute(table, column, index, -_random_digit(table, column, index))
    return int(index)


@kernel
def anneal(table: Table, moves: int, temperature: float) -> None:
    """Try so many moves. One that raises the cost by `temperature` has odds of 1 in e."""
    status, nodes, journal = table.status[0], table.nodes, table.journal
    for _ in range(moves):
        column = random_below(table, len(table.columns))
        if table.columns[column].members == 0 or not has_room(table):
            continue
        status.epoch += 1
        status.edits = 0
        cost = status.cost
        banned = _take_apart(table, column)
        while random_below(table, 2) and status.edits < 12 and table.columns[column].members:
            _take_apart(table, column)

        # A node that is left with a single term saves nothing, and hides its operands.
        at = 0
        while at < status.edits < _EDITS_PER_MOVE:
            index = journal[at, 1]
            at += 1
            if index >= status.inputs and nodes[index].references == nodes[index].users == 1:
                last = np.int64(table.users[index, 0])
                substitute(table, last, index, -table.cells[last, index].weight)

        at = 0
        while at < status.edits < 2 * _EDITS_PER_MOVE:
            where, index, change = journal[at, 0], journal[at, 1], journal[at, 2]
            at += 1
            weight = table.cells[where, index].weight
            if weight and digit_count(weight) >= digit_count(weight - change):
                _pair_up(table, where, index, banned, int(temperature) + 1)

        odds = (1 + random_below(table, 1 << 30)) / (1 << 30)
        if status.overloaded or status.cost - cost > -temperature * math.log(odds):
            for at in range(status.edits - 1, -1, -1):
                add_weight(table, journal[at, 0], journal[at, 1], -journal[at, 2])
