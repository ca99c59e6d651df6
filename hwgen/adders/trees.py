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
        self._known: dict[Adder, int] = {}

    def gain(self, term: Term) -> int:
        return self.gains[term.value] << term.shift

    def add(self, first: Term, second: Term) -> Term:
        """The sum of two terms. The less shifted stays positive, so its low bits are wires."""
        low, high = sorted((first, second), key=lambda term: (term.shift, term.value))
        node = Adder(
            Term(low.value), Term(high.value, high.shift - low.shift, low.negative != high.negative)
        )
        if node not in self._known:
            self._known[node] = len(self.depths)
            self.nodes.append(node)
            self.depths.append(1 + max(self.depths[low.value], self.depths[high.value]))
            self.gains.append(self.gain(node.left) + self.gain(node.right))
        return Term(self._known[node], low.shift, low.negative)

    def narrowest_sum(self, terms: Sequence[Term], depth_limit: int) -> Term:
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

    def shallowest_sum(self, terms: Sequence[Term]) -> Term:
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
