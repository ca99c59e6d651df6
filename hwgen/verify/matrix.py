"""Checking a constant matrix module against the plain product."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hwgen.errors import HwgenError
from hwgen.interrupts import scratch_folder
from hwgen.ir.arrays import IntArray
from hwgen.ir.dyadic import product_range
from hwgen.ir.formats import Format
from hwgen.ir.geometry import Shape
from hwgen.plan.interface import FramePort, Interface
from hwgen.verify.runner import render
from hwgen.verify.simulation import Simulation, simulate


def _vectors(matrix: IntArray, low: int, high: int, count: int, seed: int) -> IntArray:
    """The inputs that drive each output to its two extremes, then `count` random ones."""
    random = np.random.default_rng(abs(seed)).integers(low, high + 1, (count, len(matrix)))
    positive = matrix.T > 0
    return np.concatenate([np.where(positive, high, low), np.where(positive, low, high), random])


def simulate_matrix(
    verilog: Path,
    matrix: IntArray,
    input_range: tuple[int, int],
    *,
    latency: int | None = None,
    module: str = "matrix",
    count: int = 1000,
    simulator: str | None = None,
    seed: int = 0,
    waves: Path | None = None,
) -> Simulation:
    """Hold a module with ports `x0`… and `y0`… against `x @ matrix`. A frame is one vector.

    With a `latency` it also has `clk` and `en`, and the stalls fall on `en`.
    """
    if count < 1:
        raise HwgenError("there is no vector to simulate; give at least one")
    matrix = np.asarray(matrix, dtype=np.int64)
    rows, columns = matrix.shape
    source = Format(*input_range)
    low, high = product_range(matrix.T, source)
    x = FramePort("s_axis", Shape(1, 1, rows), Format(min(source.low, -1), source.high), rows)
    y = FramePort("m_axis", Shape(1, 1, columns), Format(min(low, -1), max(high, 0)), columns)
    vectors = _vectors(matrix, source.low, source.high, count, seed)[:, None, None]
    with scratch_folder("matrix") as folder:
        adapter = folder / "adapter.v"
        adapter.write_text(
            render("matrix.v.j2", [module], module=module, x=x, y=y, latency=latency)
        )
        result = simulate(
            [adapter, verilog],
            Interface("hwgen_bench_matrix", x, y),
            vectors,
            vectors @ matrix,
            work_cycles=1 + (latency or 0),
            simulator=simulator,
            seed=seed,
            bulk=True,
            waves=waves,
        )
    return replace(result, boot_cycles=None)
