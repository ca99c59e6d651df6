"""When each value of a pipeline is computed, so that the fewest bits wait in registers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Beyond this many reads the linear program takes longer than the solver did.
_LARGEST_PROGRAM = 20_000


class Read(NamedTuple):
    """`reader` takes `source` after a wait of `time[reader] - time[source] - lag`, at least 0."""

    source: int
    reader: int
    lag: int


def earliest_times(count: int, reads: Sequence[Read]) -> list[int]:
    """The first time, from 0, at which each value can be ready. Reads come in order of reader."""
    times = [0] * count
    for source, reader, lag in reads:
        times[reader] = max(times[reader], times[source] + lag)
    return times


def cheapest_times(widths: Sequence[int], reads: Sequence[Read], inputs: int) -> list[int]:
    """Times that minimise the sum over values of width times longest wait.

    The first `inputs` values come at time 0. The last value stands for the outputs, and comes
    as early as it can. This is Leiserson and Saxe's minimum-area retiming: the constraints are
    differences, so the linear program's vertices are whole numbers.
    """
    count = len(widths)
    earliest = earliest_times(count, reads)
    if count <= inputs + 2 or not 0 < len(reads) <= _LARGEST_PROGRAM:
        return earliest
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    # Variables: each value's time, then the time of its last read.
    source, reader, lag = np.array(reads).T
    rows = np.arange(2 * len(reads))
    constraints = coo_array(
        (
            np.repeat([1.0, -1.0], len(rows)),
            (np.tile(rows, 2), np.concatenate([source, reader, reader, count + source])),
        ),
        shape=(len(rows), 2 * count),
    )
    bounds: list[tuple[int, int | None]] = [(time, None) for time in earliest * 2]
    for fixed in (*range(inputs), count - 1):
        bounds[fixed] = (earliest[fixed], earliest[fixed])
    weights = np.array(widths) * np.isin(np.arange(count), source)
    solution = linprog(
        np.concatenate([-weights, weights]),
        A_ub=constraints,
        b_ub=np.concatenate([-lag, lag]),
        bounds=bounds,
        method="highs-ds",
    )
    return [round(time) for time in solution.x[:count]]
