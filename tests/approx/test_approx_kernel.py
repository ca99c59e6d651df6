"""One kernel: the sweep and the 0/1 program, against the paper and against brute force."""

import itertools

import numpy as np
import pytest

from hwgen.approx import Constraints, approximate_kernel, parse_set
from hwgen.approx.sweep import best_scales
from hwgen.errors import HwgenError
from hwgen.ir.csd import csd_digits

PAPER_KERNEL = [
    [1.5200701, 1.0317051, 0.7906240, -0.2153791, -0.2340538],
    [1.3982610, 2.1860176, 2.0152923, 1.5620477, 0.8270900],
    [-0.6848867, 0.7470516, 1.6923728, 1.2537112, 1.1946758],
    [-1.2387477, -0.5483563, 0.1261987, 0.8677799, 0.7742613],
    [-1.4691808, -1.2178997, -0.2924347, 0.2172496, 0.1325074],
]
PAPER_QUARTERS = [
    [20, 13, 10, -3, -3],
    [18, 28, 26, 20, 11],
    [-9, 10, 22, 16, 15],
    [-16, -7, 2, 11, 10],
    [-19, -16, -4, 3, 2],
]


def every_matrix(members, size):
    return np.array([t for t in itertools.product(members.integers, repeat=size) if any(t)])


def least_error(matrix, candidates):
    flat = matrix.ravel()
    gains = np.maximum(candidates @ flat, 0) ** 2 / (candidates**2).sum(axis=1)
    return flat @ flat - gains.max()


def test_worked_example():
    kernel = approximate_kernel(PAPER_KERNEL, parse_set(8))
    assert (kernel.entries * 4).tolist() == PAPER_QUARTERS
    assert kernel.scale == pytest.approx(0.309909, abs=5e-7)
    assert kernel.error == pytest.approx(0.0080455, abs=5e-8)
    assert kernel.csd_scale.values == 79 / 256
    scales, errors = kernel.curve()
    assert errors.min() == pytest.approx(kernel.error)
    assert scales[errors.argmin()] == pytest.approx(kernel.scale)


@pytest.mark.parametrize("name", [1, 2, 3, 9, "1/2:3"])
def test_sweep_program_and_brute_force_agree(name):
    members = parse_set(name)
    candidates = every_matrix(members, 4)
    for matrix in np.random.default_rng(0).standard_normal((4, 2, 2)):
        expected = pytest.approx(least_error(matrix, candidates), abs=1e-9)
        assert approximate_kernel(matrix, members).error == expected
        assert approximate_kernel(matrix, members, ilp=True).error == expected


@pytest.mark.parametrize("name", range(1, 11))
@pytest.mark.parametrize("size", [1, 9, 200])
def test_sweep_finds_the_best_of_all_breakpoints(name, size):
    members, random = parse_set(name), np.random.default_rng(size)
    rows = random.standard_t(3, (6, size)) * 10.0 ** random.integers(-12, 12, (6, 1))
    rows[0] = np.sign(rows[0])
    middles = (members.values[1:] + members.values[:-1]) / 2
    for row, scale in zip(rows, best_scales(rows, members), strict=True):
        breakpoints = np.outer(abs(row), 1 / middles[middles > 0]).reshape(-1, 1) * (1 - 1e-9)
        candidates = members.values[np.searchsorted(middles, row / breakpoints)]
        found = members.values[np.searchsorted(middles, row / scale)]
        excess = np.sum((row - scale * found) ** 2) - least_error(row, candidates)
        assert abs(excess) < 1e-11 * (row @ row)


@pytest.mark.parametrize("ilp", [False, True])
@pytest.mark.parametrize(
    "text, keeps",
    [
        ("nonzero=2", lambda t: np.count_nonzero(t) <= 2),
        ("digits=3", lambda t: sum(len(csd_digits(n)) for n in t) <= 3),
        ("symmetric", lambda t: t[0] == t[1] and t[2] == t[3]),
        ("symmetric=up-down", lambda t: t[0] == t[2] and t[1] == t[3]),
        ("symmetric=point", lambda t: t[0] == t[3] and t[1] == t[2]),
        ("symmetric=transpose,nonzero=2", lambda t: t[1] == t[2] and np.count_nonzero(t) <= 2),
    ],
)
def test_constraints_give_the_best_matrix_that_keeps_them(text, keeps, ilp):
    members = parse_set(3)
    candidates = np.array([t for t in every_matrix(members, 4) if keeps(t)])
    for matrix in np.random.default_rng(1).standard_normal((3, 2, 2)):
        kernel = approximate_kernel(matrix, members, Constraints.parse(text), ilp=ilp)
        assert keeps(kernel.integers.ravel())
        assert kernel.error == pytest.approx(least_error(matrix, candidates), abs=1e-9)
    assert kernel.curve()[1].min() == pytest.approx(kernel.error)


@pytest.mark.parametrize("cap", [4, 2])
def test_a_kept_sum_is_exact_and_optimal(cap):
    members = parse_set(3)
    candidates = every_matrix(members, 4)
    candidates = candidates[(candidates.sum(axis=1) > 0) & ((candidates != 0).sum(axis=1) <= cap)]
    for matrix in np.random.default_rng(2).normal(1, 1, (4, 2, 2)):
        kernel = approximate_kernel(matrix, members, Constraints(keep_sum=True, nonzero=cap))
        scaled = candidates * matrix.sum() / candidates.sum(axis=1, keepdims=True)
        assert kernel.scale * kernel.entries.sum() == pytest.approx(matrix.sum())
        assert kernel.error == pytest.approx(((scaled - matrix.ravel()) ** 2).sum(axis=1).min())


def test_an_edge_filter_still_sums_to_zero():
    matrix = np.random.default_rng(3).standard_normal((3, 3))
    kernel = approximate_kernel(matrix - matrix.mean(), parse_set(2), Constraints(keep_sum=True))
    assert kernel.entries.any()
    assert kernel.entries.sum() == 0


@pytest.mark.parametrize("text", ["", "sum", "digits=2"])
def test_zeros_stay_zeros(text):
    kernel = approximate_kernel(np.zeros((3, 3)), parse_set(3), Constraints.parse(text))
    assert (kernel.scale, kernel.error, kernel.entries.any()) == (0, 0, False)


@pytest.mark.parametrize(
    "matrix, text, message",
    [
        ([[np.nan]], "", "finite"),
        ([], "", "at least one entry"),
        (np.ones((2, 3)), "symmetric=transpose", "cannot equal its transpose"),
        (np.ones((2, 2)), "sum,symmetric,nonzero=1", "loosen a constraint"),
        (np.ones((99, 99)), "sum", "variables"),
    ],
)
def test_refusals(matrix, text, message):
    with pytest.raises(HwgenError, match=message):
        approximate_kernel(matrix, parse_set(3), Constraints.parse(text))
