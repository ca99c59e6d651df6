"""Rounding rows of weights so that (w - q) H (w - q) is small, for a covariance H.

Weights are rounded one input at a time, and each error is spread over the inputs still to come
(optimal brain surgeon, in the order and blocks of Frantar et al.'s GPTQ). Small layers follow
several such roundings at once, and coordinate descent then moves single weights while that pays.
Each step weighs a price for each member of the set.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.linalg import cholesky, lapack

from hwgen.ir.arrays import FloatArray, IntArray

_BLOCK = 64
_PASSES = 8


@dataclass(frozen=True, eq=False)
class Alphabet:
    """The ascending values that a weight may take before its scale, and the cost of each."""

    levels: FloatArray
    costs: FloatArray


@njit(cache=True, nogil=True)
def _choose(wanted: float, price: float, levels: FloatArray, costs: FloatArray) -> int:
    """The level of least squared distance plus price times cost."""
    low, high = 0, len(levels) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if levels[middle] > wanted:
            high = middle
        else:
            low = middle
    reach = 4 if price > 0 else 0
    best, least = len(levels) // 2, wanted * wanted
    for index in range(max(0, low - reach), min(len(levels), high + reach + 1)):
        loss = (wanted - levels[index]) ** 2 + price * costs[index]
        if loss < least:
            best, least = index, loss
    return best


@njit(cache=True, nogil=True)
def _round_block(
    weights: FloatArray,
    steps: FloatArray,
    spread: FloatArray,
    prices: FloatArray,
    levels: FloatArray,
    costs: FloatArray,
    codes: IntArray,
) -> None:
    """Leaves in `weights` each error over the diagonal of `spread`."""
    for r in range(len(weights)):
        row = weights[r]
        for i in range(len(row)):
            step, code = float(steps[r, i]), len(levels) // 2
            if step > 0:
                price = prices[r] * (spread[i, i] / step) ** 2
                code = _choose(row[i] / step, price, levels, costs)
            codes[r, i] = code
            row[i] = (row[i] - step * levels[code]) / spread[i, i]
            error, rest, shares = row[i], row[i + 1 :], spread[i, i + 1 :]
            for j in range(len(rest)):
                rest[j] -= error * shares[j]


@njit(cache=True, nogil=True)
def _search(
    weights: FloatArray,
    steps: FloatArray,
    spread: FloatArray,
    prices: FloatArray,
    levels: FloatArray,
    costs: FloatArray,
    codes: IntArray,
    width: int,
) -> None:
    """A beam search: the `width` best partial roundings each go on with their two best levels."""
    size = weights.shape[1]
    # Before position i a state holds codes, and from there on the weights that are left.
    states, losses = np.empty((2, width, size), np.float32), np.empty((2, width))
    parents, picks = np.empty(width, np.int64), np.empty(width, np.int64)
    for r in range(len(weights)):
        states[0, 0, :], losses[0, 0], alive = weights[r], 0.0, 1
        for i in range(size):
            old, new, found, step = i & 1, 1 - (i & 1), 0, float(steps[r, i])
            for parent in range(alive):
                value, first, options = states[old, parent, i], len(levels) // 2, 1
                if step > 0:
                    price = prices[r] * (spread[i, i] / step) ** 2
                    first, options = _choose(value / step, price, levels, costs), 2
                for option in range(options):
                    code = first + option * (1 if value > step * levels[first] else -1)
                    if not 0 <= code < len(levels):
                        code = 2 * first - code
                    error = (value - step * levels[code]) / spread[i, i]
                    loss = losses[old, parent] + error * error + prices[r] * costs[code]
                    if found == width and loss >= losses[new, width - 1]:
                        break
                    place, found = min(found, width - 1), min(found + 1, width)
                    while place and losses[new, place - 1] > loss:
                        losses[new, place] = losses[new, place - 1]
                        parents[place], picks[place] = parents[place - 1], picks[place - 1]
                        place -= 1
                    losses[new, place], parents[place], picks[place] = loss, parent, code
            alive, shares = found, spread[i]
            for child in range(alive):
                source, state = states[old, parents[child]], states[new, child]
                moved = np.float32((source[i] - step * levels[picks[child]]) / shares[i])
                # `shares` is zero before position i, which copies the codes.
                for j in range(size):
                    state[j] = source[j] - moved * shares[j]
                state[i] = picks[child]
        for i in range(size):
            codes[r, i] = states[size & 1, 0, i]


@njit(cache=True, nogil=True)
def _descend(
    gradients: FloatArray,
    steps: FloatArray,
    covariance: FloatArray,
    prices: FloatArray,
    levels: FloatArray,
    costs: FloatArray,
    codes: IntArray,
) -> None:
    """`gradients` is (w - q) H, and is kept so."""
    # The distance to a level's nearest neighbour rules out most moves without a search.
    gaps = np.full(len(levels), np.inf)
    for k in range(1, len(levels)):
        gaps[k] = levels[k] - levels[k - 1]
        gaps[k - 1] = min(gaps[k - 1], gaps[k])
    for r in range(len(codes)):
        gradient = gradients[r]
        for _ in range(_PASSES):
            moved = False
            for i in range(len(gradient)):
                step, old = float(steps[r, i]), codes[r, i]
                if step == 0:
                    continue
                wanted = levels[old] + gradient[i] / (covariance[i, i] * step)
                price = prices[r] / (covariance[i, i] * step * step)
                if gaps[old] * (gaps[old] - 2 * abs(wanted - levels[old])) >= price * costs[old]:
                    continue
                new = _choose(wanted, price, levels, costs)
                if new != old:
                    codes[r, i], moved = new, True
                    change, shares = np.float32(step * (levels[new] - levels[old])), covariance[i]
                    for j in range(len(gradient)):
                        gradient[j] -= change * shares[j]
            if not moved:
                break


def _dense(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(values, np.float32)


class Rounder:
    """Rounds against one positive definite covariance. All arrays are rows x inputs."""

    def __init__(self, covariance: FloatArray) -> None:
        self._order = order = np.argsort(-np.diag(covariance), kind="stable")
        ordered = covariance[np.ix_(order, order)]
        # With H = R R' for an upper triangular R, the rows of R's inverse spread the errors.
        upper = cholesky(ordered[::-1, ::-1], lower=True, check_finite=False)[::-1, ::-1]
        self._spread = _dense(lapack.dtrtri(upper)[0])
        self.covariance = _dense(covariance)

    def solve(self, rows: FloatArray) -> FloatArray:
        """`rows` times the inverse of the covariance."""
        product = rows[:, self._order].astype(np.float32) @ self._spread.T @ self._spread
        return np.asarray(product[:, np.argsort(self._order)])

    def round(
        self,
        weights: FloatArray,
        steps: FloatArray,
        prices: FloatArray,
        alphabet: Alphabet,
        beam: int,
    ) -> IntArray:
        """The index of a level for each weight. A step of zero forces the level zero."""
        levels, costs, order = alphabet.levels, alphabet.costs, self._order
        left, sizes = _dense(weights[:, order]), _dense(steps[:, order])
        codes = np.empty(weights.shape, np.uint8)
        if beam > 1:
            _search(left, sizes, self._spread, prices, levels, costs, codes, beam)
        else:
            for start in range(0, len(order), _BLOCK):
                block, rest = slice(start, start + _BLOCK), slice(start + _BLOCK, None)
                errors, spread = _dense(left[:, block]), _dense(self._spread[block, block])
                chosen = np.empty(errors.shape, np.uint8)
                _round_block(errors, _dense(sizes[:, block]), spread, prices, levels, costs, chosen)
                codes[:, block] = chosen
                left[:, rest] -= errors @ self._spread[block, rest]
        codes = np.ascontiguousarray(codes[:, np.argsort(order)])
        gradients = _dense(weights - steps * _dense(levels)[codes]) @ self.covariance
        _descend(gradients, _dense(steps), self.covariance, prices, levels, costs, codes)
        return codes

    def product(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """For each row, first H second."""
        weighted = first.astype(np.float32) @ self.covariance
        return np.asarray(np.sum(weighted * second, axis=1, dtype=np.float64))
