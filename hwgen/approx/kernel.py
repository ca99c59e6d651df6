"""One matrix M as a scale times a matrix T from a dyadic set, with the least |M - scale T|."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hwgen.approx.constraints import Constraints
from hwgen.approx.ilp import Program
from hwgen.approx.numbers import exponent, floats, nearest_entries, paper_scales
from hwgen.approx.settings import checked_set
from hwgen.errors import HwgenError
from hwgen.ir.arrays import FloatArray, IntArray
from hwgen.ir.csd import Dyadics
from hwgen.ir.sets import DyadicSet

# The most unknowns that the 0/1 program is asked to solve for.
_MAX_VARIABLES = 1 << 16

Fit = tuple[float, IntArray]
"""A scale, and the set's integers of a flat T."""


@dataclass(frozen=True, eq=False)
class Kernel:
    """`matrix` is about `scale * entries`."""

    matrix: FloatArray
    weight_set: DyadicSet
    constraints: Constraints
    scale: float
    integers: IntArray
    """The entries as the set's integers."""

    @property
    def entries(self) -> FloatArray:
        return Dyadics(self.integers, self.weight_set.frac).values

    @property
    def error(self) -> float:
        """The sum of the squared differences."""
        return float(np.sum((self.matrix - self.scale * self.entries) ** 2))

    @property
    def csd_scale(self) -> Dyadics:
        """The scale as a network would hold it."""
        return Dyadics.nearest(paper_scales(self.scale), 8 - exponent(self.scale))

    def curve(self) -> tuple[FloatArray, FloatArray]:
        """Scales around the best, and the least error at each."""
        matrix, members, centre = self.matrix.ravel(), self.weight_set, self.scale or 1.0
        program = Program(self.matrix, members, self.constraints, shortcuts=True)
        scales = centre * 2 ** np.linspace(-1, 2, 37 if self.constraints else 901)
        totals: list[int | None] = [None] * len(scales)
        if self.constraints.keep_sum:
            sums = np.unique(np.rint(self.integers.sum() * centre / scales)).astype(int)
            if self.integers.sum():
                sums = sums[sums != 0]
                scales = np.ldexp(matrix.sum() / sums, members.frac)
            totals = np.broadcast_to(sums, scales.shape).tolist()
        points = sorted(
            (scale, _error(matrix, (scale, found), members))
            for scale, total in zip(scales, totals, strict=True)
            if (found := program.solve(scale, total)) is not None
        )
        return floats([scale for scale, _ in points]), floats([error for _, error in points])


def _error(matrix: FloatArray, fit: Fit, members: DyadicSet) -> float:
    return float(np.sum((matrix - np.ldexp(fit[0], -members.frac) * fit[1]) ** 2))


def _free_scale(program: Program, total: int | None, *, shortcuts: bool) -> Fit:
    """The search of `sweep`, with the program in the place of rounding."""
    from hwgen.approx.sweep import Vertex, best_scales, hull_bound

    target, members = program.target, program.members
    best: Fit = 0.0, np.zeros(len(target), np.int64)
    if not target.any():
        return best
    largest, gain = float(abs(target).max()), 0.0
    start = float(best_scales(target[None], members)[0]) if shortcuts else largest
    rounded = nearest_entries(target / start, members).astype(np.int64)
    if shortcuts and program.admits(rounded, total):
        return start, rounded

    def visit(scale: float) -> Vertex:
        nonlocal best, gain
        integers = program.solve(scale, total)
        assert integers is not None, "zeros meet every constraint"
        entries = Dyadics(integers, members.frac).values
        p, q = float(entries @ target), float(entries @ entries)
        if p > 0 and p * p / q > gain:
            best, gain = (p / q, integers), p * p / q
        return scale, p, q

    # The best scale is P / Q, with P at least the best single pair's and Q at most all entries'.
    positive = members.values[members.values > 0]
    fine, middle = visit(largest / (4 * len(target) * positive[-1])), visit(start)
    stretches = [(fine, middle), (middle, (float(2 * largest / positive[0]), 0.0, 0.0))]
    while stretches:
        fine, coarse = stretches.pop()
        if hull_bound(fine, coarse) > gain * (1 + 1e-12):
            middle = visit(2 * (fine[1] - coarse[1]) / (fine[2] - coarse[2]))
            if coarse[2] < middle[2] < fine[2]:
                stretches += [(fine, middle), (middle, coarse)]
    return best


def _kept_sum(program: Program, *, shortcuts: bool) -> Fit:
    """Each sum of T fixes a scale. They are tried until a bound rules out the rest."""
    from hwgen.approx.sweep import best_scales

    target, members, constraints = program.target, program.members, program.constraints
    whole = float(np.ldexp(target.sum(), members.frac))
    fits = []
    # Under half a step, a sum is nearer to zero than to any other that T can have.
    if abs(whole) <= best_scales(target[None], members)[0] / 2:
        fits.append(_free_scale(program, 0, shortcuts=shortcuts))
    count = min(len(target), constraints.nonzero or len(target), constraints.digits or len(target))
    most = count * members.integers[-1] if whole else 0
    totals = [n if whole > 0 else -n for n in range(1, most + 1)]
    floors = [program.floor(whole / total) for total in totals]
    for index in np.argsort(floors, kind="stable"):
        if any(_error(target, fit, members) <= floors[index] for fit in fits):
            break
        total = totals[index]
        if (integers := program.solve(whole / total, total)) is not None:
            fits.append((whole / total, integers))
    if not fits:
        raise HwgenError(f"no kernel from {members.name} meets {constraints}; loosen a constraint")
    return min(fits, key=lambda fit: _error(target, fit, members))


def approximate_kernel(
    matrix: ArrayLike,
    weight_set: DyadicSet,
    constraints: Constraints | None = None,
    *,
    ilp: bool = False,
) -> Kernel:
    """The global optimum over scale and T. `ilp` uses the 0/1 program even where rounding does."""
    exact, constraints = np.atleast_2d(floats(matrix)), constraints or Constraints()
    if exact.ndim != 2 or not exact.size or not np.all(abs(exact) < 1e100):
        raise HwgenError("a kernel is a matrix of finite numbers, with at least one entry")
    unknowns = exact.size * len(checked_set(weight_set).integers)
    if (constraints or ilp) and unknowns > _MAX_VARIABLES:
        raise HwgenError(
            f"the 0/1 program would have {unknowns:,} variables, and the limit is "
            f"{_MAX_VARIABLES:,}; use a coarser set, or no constraints"
        )
    power = exponent(abs(exact).max())
    program = Program(np.ldexp(exact, -power), weight_set, constraints, shortcuts=not ilp)
    if constraints.keep_sum:
        scale, integers = _kept_sum(program, shortcuts=not ilp)
    else:
        scale, integers = _free_scale(program, None, shortcuts=not ilp)
    scale = float(np.ldexp(scale, power))
    return Kernel(exact, weight_set, constraints, scale, integers.reshape(exact.shape))
