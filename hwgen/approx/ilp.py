"""The paper's 0/1 program: the best matrix at one scale, under constraints."""

import numpy as np

from hwgen.approx.constraints import Constraints
from hwgen.approx.numbers import nearest_entries
from hwgen.ir.arrays import FloatArray, IntArray
from hwgen.ir.csd import csd_count
from hwgen.ir.sets import DyadicSet

_PRICES = 2 ** np.linspace(-14, 0, 57)


class Program:
    """One matrix's problem. Entries that a symmetry ties together share their variables.

    With `shortcuts`, the solver is spared wherever rounding is known to give its answer.
    """

    def __init__(
        self, matrix: FloatArray, members: DyadicSet, constraints: Constraints, *, shortcuts: bool
    ) -> None:
        self.members, self.constraints, self._shortcuts = members, constraints, shortcuts
        self._orbits = constraints.orbits(matrix.shape)
        self._sizes = np.bincount(self._orbits)
        # Tied entries are nearest to the matrix where they are nearest to their mean.
        self._means = np.bincount(self._orbits, matrix.ravel()) / self._sizes
        if shortcuts and constraints.nonzero and not constraints.keep_sum and max(self._sizes) == 1:
            self._means[np.argsort(-abs(self._means), kind="stable")[constraints.nonzero :]] = 0

    @property
    def target(self) -> FloatArray:
        """A flat matrix that has the same best T."""
        return self._means[self._orbits]

    def admits(self, entries: IntArray, total: int | None) -> bool:
        """Whether symmetric `entries` keep to the caps and add up to `total`."""
        nonzero, digits = self.constraints.nonzero, self.constraints.digits
        return bool(
            (nonzero is None or np.count_nonzero(entries) <= nonzero)
            and (digits is None or csd_count(entries).sum() <= digits)
            and (total is None or entries.sum() == total)
        )

    def floor(self, scale: float) -> float:
        """A lower bound on the squared distance to `target`: each cap relaxed into a price."""
        integers = np.array(self.members.integers)
        errors = (self._means[:, None] - scale * self.members.values) ** 2
        prices = np.append(0, np.max(self._means**2) * _PRICES)
        caps = (
            (self.constraints.nonzero, integers != 0),
            (self.constraints.digits, csd_count(integers)),
        )
        bounds = [
            np.max(
                (errors + prices[:, None, None] * costs).min(axis=2) @ self._sizes - prices * cap
            )
            for cap, costs in caps
            if cap is not None
        ]
        return float(max([errors.min(axis=1) @ self._sizes, *bounds]))

    def solve(self, scale: float, total: int | None = None) -> IntArray | None:
        """The set's integers for the best T, flat, or None if none adds up to `total`."""
        if self._shortcuts:
            rounded = nearest_entries(self.target / scale, self.members).astype(np.int64)
            if self.admits(rounded, total):
                return rounded
        import pulp

        integers = np.array(self.members.integers)
        wanted = np.ldexp(self._means / scale, self.members.frac)
        problem = pulp.LpProblem("kernel", pulp.LpMinimize)
        chosen = np.array(
            [
                [
                    problem.add_variable(f"x_{i}_{r}", cat=pulp.LpBinary)
                    for r in range(len(integers))
                ]
                for i in range(len(wanted))
            ]
        )

        def over_entries(values: FloatArray) -> "pulp.LpAffineExpression":
            weights = (self._sizes[:, None] * values).ravel().tolist()
            return pulp.LpAffineExpression(zip(chosen.ravel(), weights, strict=True))

        problem += over_entries((wanted[:, None] - integers) ** 2)
        for variables in chosen:
            problem += pulp.lpSum(variables) == 1
        if self.constraints.nonzero is not None:
            problem += over_entries(integers != 0) <= self.constraints.nonzero
        if self.constraints.digits is not None:
            problem += over_entries(csd_count(integers)) <= self.constraints.digits
        if total is not None:
            problem += over_entries(integers) == total
        problem.solve(pulp.HiGHS(msg=False, gapRel=0, gapAbs=0, presolve="off"))
        if problem.sol_status != pulp.LpSolutionOptimal:
            return None
        picks = np.argmax([[variable.value() for variable in row] for row in chosen], axis=1)
        return np.asarray(integers[picks][self._orbits])
