"""Summing each output's terms in a tree that is narrow and meets the depth limit."""

import heapq
from collections.abc import Sequence

from hwgen.adders.graph import Adder, Term


class GraphBuilder:
    """Collects adders. Callers deal in terms, so shifts and signs cost them nothing."""

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.nodes: list[Adder] = []
        self.depths = [0] * inputs
        # An upper bound on the sum of each value's absolute weights, which sets its width.
        self.gains = [1] * inputs
        self._shared: dict[Adder, int] = {}

    def gain(self, term: Term) -> int:
        return self.gains[term.value] << term.shift

    def add(self, first: Term, second: Term, *, shared: bool = False) -> Term:
        """The sum of two terms. The less shifted stays positive, so its low bits are wires."""
        low, high = sorted((first, second), key=lambda term: (term.shift, term.value))
        node = Adder(
            Term(low.value), Term(high.value, high.shift - low.shift, low.negative != high.negative)
        )
        value = self._shared.get(node, len(self.depths))
        if value == len(self.depths):
            self.nodes.append(node)
            self.depths.append(1 + max(self.depths[low.value], self.depths[high.value]))
            self.gains.append(self.gain(node.left) + self.gain(node.right))
            if shared:
                self._shared[node] = value
        return Term(value, low.shift, low.negative)

    def output(self, terms: Sequence[Term], depth_limit: int, *, pipelined: bool) -> Term:
        """The sum of a column's terms: positive if it can be, as negation takes a whole adder."""
        own = len(self.depths)
        total = (
            self._shallowest_sum(terms) if pipelined else self._narrowest_sum(terms, depth_limit)
        )
        if total.negative and (negation := self._negation(total.value, own)):
            for value, node in negation[1]:
                self.nodes[value - self.inputs] = node
            return total._replace(negative=False)
        return total

    def _negation(self, value: int, own: int) -> tuple[int, list[tuple[int, Adder]]] | None:
        """The extra bits and the new adders that negate a value, changing none before `own`."""
        if value < own:
            return None
        low, high = self.nodes[value - self.inputs]
        opposite = high._replace(negative=not high.negative)
        # Subtracting the less shifted operand puts its low bits on the carry chain as well.
        turned = Adder(high._replace(negative=False), low._replace(negative=True))
        ways = []
        if below := self._negation(low.value, own):
            ways.append((below[0], [*below[1], (value, Adder(low, opposite))]))
        if below := (0, []) if high.negative else self._negation(high.value, own):
            ways.append((below[0] + high.shift, [*below[1], (value, turned)]))
        return min(ways, default=None)

    def _narrowest_sum(self, terms: Sequence[Term], depth_limit: int) -> Term:
        """Add the smallest terms first, as far as the depth limit allows.

        Every tree over the same terms skips the same number of low bits, so only the size of the
        partial sums matters. Terms of depths d fit under the limit while the sum of 2^d stays
        within 2^limit (Kraft's inequality); what is left over pays for uneven pairs.
        """
        slack = (1 << depth_limit) - sum(1 << self.depths[term.value] for term in terms)
        levels: dict[int, list[tuple[int, Term]]] = {}

        def push(term: Term) -> None:
            heapq.heappush(levels.setdefault(self.depths[term.value], []), (self.gain(term), term))

        def pop(depth: int) -> Term:
            _, term = heapq.heappop(levels[depth])
            if not levels[depth]:
                del levels[depth]
            return term

        for term in terms:
            push(term)
        for remaining in range(len(terms), 1, -1):
            pairs = [
                (heap[0][0] + min(heap[1:3])[0], depth, depth)
                for depth, heap in levels.items()
                if len(heap) > 1
            ]
            allowance = min(slack, 3 * slack // remaining)
            pairs += [
                (levels[shallow][0][0] + levels[deep][0][0], shallow, deep)
                for shallow in levels
                for deep in levels
                if 0 < (1 << deep) - (1 << shallow) <= allowance
            ]
            shallow, deep = min(pairs)[1:] if pairs else sorted(levels)[:2]
            slack -= (1 << deep) - (1 << shallow)
            push(self.add(pop(shallow), pop(deep)))
        return pop(min(levels))

    def _shallowest_sum(self, terms: Sequence[Term]) -> Term:
        """Add neighbours in size as soon as they are ready, so that few wait in registers."""
        waiting = list(terms)
        level = 0
        while len(waiting) > 1:
            ready = [term for term in waiting if self.depths[term.value] <= level]
            waiting = [term for term in waiting if self.depths[term.value] > level]
            ready.sort(key=lambda term: self.gain(term) << term.shift)
            if len(ready) % 2:
                waiting.append(ready.pop())
            waiting += map(self.add, ready[::2], ready[1::2])
            level += 1
        return waiting[0]
