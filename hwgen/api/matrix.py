"""A constant matrix product in Verilog."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwgen import files
from hwgen.adders import parallel_cost, solve
from hwgen.api.model import PathLike, default_folder
from hwgen.api.samples import Data, numbers
from hwgen.data import read_integer_matrix
from hwgen.errors import HwgenError
from hwgen.ir import npy
from hwgen.ir.arrays import Array
from hwgen.ir.formats import MAX_BITS, Format
from hwgen.plan.devices import find_device
from hwgen.plan.names import identifier
from hwgen.progress import working
from hwgen.report.record import RECORD_FILE, MatrixRecord, digest, record_bytes
from hwgen.rtl.matrix import matrix_verilog

MATRIX_FILE = "matrix.npz"
_MOST_BITS = 32
_WARM_UP = [[23, -45, 11], [91, 7, -53], [-37, 75, 29]]


@dataclass(frozen=True, kw_only=True)
class MatrixBuild:
    folder: Path
    verilog: Path
    module: str
    adders: int
    depth: int
    """Adders on the longest path."""
    latency: int
    """Clocks from input to output; 0 for a combinational module."""
    seconds: float
    """Spent in the solver."""


def _check_width(weights: Array, inputs: Format) -> None:
    reach = abs(weights.astype(np.float64)).sum(axis=0).max() * inputs.magnitude
    if reach >= 2.0 ** (MAX_BITS - 1):
        raise HwgenError(
            f"the products need over {MAX_BITS} bits; use fewer --bits, or scale the matrix down"
        )


def build_matrix(
    matrix: Data,
    output: PathLike | None = None,
    *,
    target: str | None = None,
    device: str | None = None,
    bits: int = 8,
    unsigned: bool = False,
    extra_depth: int | None = 2,
    register_every: int = 0,
    effort: int = 1,
    name: str = "matrix",
) -> MatrixBuild:
    """Write `y = x @ matrix` as one module of shared adders, by default to `rtl_out/<name>`.

    The inputs have `bits` bits. The graph is at most `extra_depth` adders deeper than the least
    possible; None sets no limit. `register_every` above 0 pipelines it.
    """
    chip = find_device(target, device)
    if not 1 <= bits <= _MOST_BITS:
        raise HwgenError(f"--bits is {bits}; give 1 to {_MOST_BITS}")
    if register_every < 0:
        raise HwgenError(f"--register-every is {register_every}; give 0 or more")
    if identifier(name) != name:
        raise HwgenError(f"{name!r} is no name for a Verilog module; use {identifier(name)}")
    folder = default_folder(name) if output is None else Path(output)
    files.check_folder(folder, [f"{name}.v", MATRIX_FILE, RECORD_FILE])
    if isinstance(matrix, str | os.PathLike):
        weights = read_integer_matrix(Path(matrix))
    else:
        weights = numbers(matrix, "matrix")
    inputs = Format.of_bits(bits, signed=not unsigned)
    _check_width(weights, inputs)
    with working("Searching for shared adders"):
        solve(_WARM_UP, effort=min(effort, 1))  # loading the compiled search is no part of its time
        start = time.perf_counter()
        graph = solve(
            weights,
            input_range=(inputs.low, inputs.high),
            extra_depth=extra_depth,
            effort=effort,
            target=chip.target,
            pipelined=register_every > 0,
        )
        seconds = time.perf_counter() - start
    verilog = matrix_verilog(graph, register_every=register_every, name=name).encode()
    record = MatrixRecord(
        module=name,
        verilog=f"{name}.v",
        verilog_sha256=digest(verilog),
        target=chip.target,
        device=chip.name,
        adders=graph.adders,
        depth=graph.depth,
        input_range=(inputs.low, inputs.high),
        latency=parallel_cost(graph, register_every).latency if register_every else None,
    )
    with files.replacing_folder(folder) as staged:
        (staged / record.verilog).write_bytes(verilog)
        (staged / RECORD_FILE).write_bytes(record_bytes(record))
        npy.write_npz(staged / MATRIX_FILE, {"matrix": weights.astype(np.int64)})
    return MatrixBuild(
        folder=folder,
        verilog=folder / record.verilog,
        module=name,
        adders=record.adders,
        depth=record.depth,
        latency=record.latency or 0,
        seconds=seconds,
    )
