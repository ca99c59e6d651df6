"""Local improvement of a shared graph, by simulated annealing.

A move takes apart a term or two of one column, which frees some digits, and pairs those up in
other ways: into nodes that exist, or into new ones that a second column can use too. Most moves
that succeed leave the cost as it was, but they uncover pairs that the greedy search had spoilt.
"""

import math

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

# The saving; a new node's low, high, shift and negative; its factor; a second column and the
# factor there.
_Match = tuple[int, int, int, int, int, int, int, int]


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
def _best_parent(
    table: Table, column: int, first: int, banned: int, noise: int
) -> tuple[int, int, int]:
    """The saving, index and factor of the best live node to take a digit of `first`."""
    nodes, summary = table.nodes, table.columns[column]
    best = 0, 0, 0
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
                load = summary.load + extra_load(table, node.low, node.high)
                if saving > best[0] and load <= summary.budget:
                    best = saving, index, signed_power(lowest_one(places), negative)
    return best


@helper
def _better_match(
    table: Table, column: int, other: int, first: int, second: int, noise: int, best: _Match
) -> _Match:
    """`best`, unless `first` and `second` form a pair in both columns that saves more."""
    nodes, here, there = table.nodes, table.cells[column], table.cells[other]
    for signs in range(4):
        sign, far_sign = signs & 1, signs >> 1
        places = here[first].digits[sign]
        while places:
            place = lowest_one(places)
            places &= places - 1
            far_places = there[first].digits[far_sign]
            while far_places:
                offset = lowest_one(far_places) - place
                far_places &= far_places - 1
                for negative in range(2 if offset or other != column else 0):
                    mates = _moved(there[second].digits[far_sign ^ negative], -offset)
                    mates &= here[second].digits[sign ^ negative]
                    if second == first:
                        mates &= -2 << place
                    if mates == 0:
                        continue
                    distance = lowest_one(mates) - place
                    low, high = (first, second) if distance >= 0 else (second, first)
                    term_price, own_price = prices(table, low, high, abs(distance))
                    saving = 2 * (nodes[low].term_price + nodes[high].term_price - term_price)
                    saving += random_below(table, noise) - own_price
                    if saving > best[0]:
                        base, flip = (place, 0) if distance >= 0 else (place + distance, negative)
                        factor = signed_power(base, sign ^ flip)
                        far_factor = signed_power(base + offset, far_sign ^ flip)
                        best = saving, low, high, abs(distance), negative, factor, other, far_factor
    return best


@helper
def _pair_up(table: Table, column: int, first: int, banned: int, noise: int) -> None:
    """Merge a digit of `first` with the partner that saves most, other than into `banned`."""
    saving, index, factor = _best_parent(table, column, first, banned, noise)
    best = saving, 0, 0, 0, 0, 0, 0, 0
    ban, summary = table.nodes[banned], table.columns[column]
    for user in range(table.nodes[first].users):
        other = table.users[first, user]
        far = table.columns[other]
        spare = min(summary.budget - summary.load, far.budget - far.load)
        for at in range(far.members):
            second = table.members[other, at]
            if table.cells[column, second].weight and extra_load(table, first, second) <= spare:
                match = _better_match(table, column, other, first, second, noise, best)
                same = (ban.low, ban.high) in ((first, second), (second, first))
                if not (same and match[3] == ban.shift):
                    best = match
    if best[0] > saving:
        saving, low, high, shift, negative, factor, other, far_factor = best
        index = new_node(table, low, high, shift, negative)
        substitute(table, other, index, far_factor)
    if saving:
        substitute(table, column, index, factor)


@helper
def _take_apart(table: Table, column: int) -> int:
    """Replace a random term by its operands, unless it is an input. Returns its node."""
    at = random_below(table, table.columns[column].members)
    index: int = table.members[column, at]
    if index >= table.status[0].inputs:
        substitute(table, column, index, -_random_digit(table, column, index))
    return index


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
                last = table.users[index, 0]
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
