"""From a constant matrix to its adder graph."""

import numpy as np
from numpy.typing import ArrayLike

from hwgen.adders.graph import AdderGraph, Term, checked_graph
from hwgen.adders.trees import GraphBuilder
from hwgen.ir.csd import csd_count


def minimal_depth(matrix: ArrayLike) -> int:
    """The least depth of any graph: a balanced tree over the CSD digits of the worst column."""
    digits = int(csd_count(np.asarray(matrix, np.int64)).sum(axis=0).max())
    return max(digits - 1, 0).bit_length()


def solve(
    matrix: ArrayLike,
    *,
    input_range: tuple[int, int] = (-128, 127),
    extra_depth: int | None = 2,
    effort: int = 1,
    target: str = "generic",
    pipelined: bool = False,
) -> AdderGraph:
    """An adder graph for `x @ matrix`."""
    weights = np.asarray(matrix, np.int64)
    builder = GraphBuilder(len(weights))
    outputs = []
    for column in weights.T.tolist():
        terms = [
            Term(row, shift, bool(weight >> (shift + 1) & 1))
            for row, weight in enumerate(column)
            for shift in range(weight.bit_length() + 1)
            if (3 * weight ^ weight) >> (shift + 1) & 1
        ]
        outputs.append(builder.shallowest_sum(terms) if terms else None)
    low, high = input_range
    return checked_graph(weights, builder.nodes, outputs, (int(low), int(high)), target)
