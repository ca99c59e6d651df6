"""The shift-add graph that the solver returns and both engines build."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Interval = tuple[int, int]
Weights = dict[int, int]
"""A value as a sum of inputs: input index to non-zero coefficient."""


class Term(NamedTuple):
    """A value of the graph, shifted left and perhaps negated."""

    value: int
    shift: int = 0
    negative: bool = False

    @property
    def factor(self) -> int:
        return -(1 << self.shift) if self.negative else 1 << self.shift

    def of(self, values: Sequence["Term"]) -> "Term":
        """This term, where value number `n` stands for `values[n]`."""
        value, shift, negative = values[self.value]
        return Term(value, shift + self.shift, negative != self.negative)


class Adder(NamedTuple):
    """The sum of two terms. `left` is never negative, and at most one term is shifted."""

    left: Term
    right: Term


@dataclass(frozen=True)
class AdderGraph:
    """`x @ matrix` as additions, subtractions and shifts.

    Values are numbered: the inputs first, then one for each of `nodes`, which read only earlier
    values. An output is None where its column is zero. `intervals` holds the least and the
    greatest number that each value can take.
    """

    inputs: int
    nodes: tuple[Adder, ...]
    outputs: tuple[Term | None, ...]
    input_range: Interval
    intervals: tuple[Interval, ...]
    target: str

    @property
    def adders(self) -> int:
        return len(self.nodes)

    @cached_property
    def depth(self) -> int:
        """Adders on the longest path from an input to an output."""
        depths = [0] * self.inputs
        for left, right in self.nodes:
            depths.append(1 + max(depths[left.value], depths[right.value]))
        return max(depths, default=0)

    @cached_property
    def output_intervals(self) -> tuple[Interval, ...]:
        return tuple(
            (0, 0) if term is None else scaled(self.intervals[term.value], term.factor)
            for term in self.outputs
        )

    def evaluate(self, x: ArrayLike) -> NDArray[Any]:
        """The outputs for inputs along the last axis; Python integers if 64 bits are too few."""
        largest = max(max(-low, high) for low, high in self.intervals + self.output_intervals)
        samples = np.asarray(x).astype(np.int64 if largest < 1 << 62 else object)
        if samples.shape[-1:] != (self.inputs,):
            raise ValueError(f"expected {self.inputs} inputs, got shape {samples.shape}")
        values = list(np.moveaxis(samples, -1, 0))
        for left, right in self.nodes:
            values.append(values[left.value] * left.factor + values[right.value] * right.factor)
        result = np.zeros((*samples.shape[:-1], len(self.outputs)), samples.dtype)
        for column, term in enumerate(self.outputs):
            if term is not None:
                result[..., column] = values[term.value] * term.factor
        return result


def scaled(interval: Interval, factor: int) -> Interval:
    low, high = interval[0] * factor, interval[1] * factor
    return min(low, high), max(low, high)


def bit_width(interval: Interval) -> int:
    """Bits that hold the interval: two's complement if it reaches below zero, else unsigned."""
    low, high = interval
    if low >= 0:
        return max(high.bit_length(), 1)
    return signed_width(interval)


def signed_width(interval: Interval) -> int:
    return 1 + max((~end if end < 0 else end).bit_length() for end in interval)


def weighted_interval(weights: Weights, input_range: Interval) -> Interval:
    total = sum(weights.values())
    rising = (sum(map(abs, weights.values())) + total) // 2
    low, high = input_range
    return rising * low + (total - rising) * high, rising * high + (total - rising) * low


def replay(inputs: int, nodes: Sequence[Adder]) -> Iterator[Weights]:
    """Every value's exact weights on the inputs, in order."""
    last_reader = {term.value: value for value, node in enumerate(nodes, inputs) for term in node}
    live = {index: {index: 1} for index in range(inputs)}
    yield from list(live.values())
    for value, (left, right) in enumerate(nodes, inputs):
        factor = left.factor
        weights = {index: weight * factor for index, weight in live[left.value].items()}
        factor = right.factor
        for index, weight in live[right.value].items():
            if total := weights.pop(index, 0) + weight * factor:
                weights[index] = total
        for operand in {left.value, right.value}:
            if last_reader[operand] == value:
                del live[operand]
        if value in last_reader:
            live[value] = weights
        yield weights


def checked_graph(
    matrix: NDArray[np.int64],
    nodes: Sequence[Adder],
    outputs: Sequence[Term | None],
    input_range: Interval,
    target: str,
) -> AdderGraph:
    """Assemble a graph, having shown in exact integers that it computes `x @ matrix`."""
    wanted = {term.value for term in outputs if term is not None}
    intervals, results = [], {}
    for value, weights in enumerate(replay(len(matrix), nodes)):
        intervals.append(weighted_interval(weights, input_range))
        if value in wanted:
            results[value] = weights
    for index, (term, column) in enumerate(zip(outputs, matrix.T, strict=True)):
        computed = {i: w * term.factor for i, w in results[term.value].items()} if term else {}
        if computed != {i: w for i, w in enumerate(column.tolist()) if w}:
            raise AssertionError(f"the adder graph does not compute column {index}")
    return AdderGraph(
        len(matrix), tuple(nodes), tuple(outputs), input_range, tuple(intervals), target
    )
