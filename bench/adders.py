"""Constant matrices: adders, time and LUTs beside da4ml, and the engines' logic cells.

Run from the top of the checkout: `python -m bench.adders [counts] [luts] [engines] [scaling]`.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from amaranth.hdl import signed

from bench.adders_peer import Matrix, own_luts, peer_adders, peer_luts, print_row
from hwgen.adders import parallel_cost, serial_cost, serial_interval, solve
from hwgen.adders.graph import signed_width
from hwgen.ir.csd import csd_count
from hwgen.plan.devices import find_device
from hwgen.rtl.adder_tree import AdderTree
from hwgen.rtl.digit_serial import DigitSerial
from hwgen.rtl.verilog import convert
from hwgen.synth.synthesis import synthesize

SYNTHESIZED = ("conv_25x4", "rand8_16x16_0", "conv_45x50")


def random_suite(seed: int) -> dict[str, Matrix]:
    """Uniform 8-bit, 4-bit and ternary matrices, and rounded Gaussians like trained filters."""
    rng = np.random.default_rng(seed)
    suite = {}
    for size, copies in ((8, 3), (16, 3), (32, 3), (64, 1)):
        for copy in range(copies):
            suite[f"rand8_{size}x{size}_{copy}"] = rng.integers(-128, 128, (size, size))
    for size in (16, 32, 64):
        suite[f"rand4_{size}x{size}"] = rng.integers(-8, 8, (size, size))
    for rows, columns, deviation in ((25, 4, 8), (45, 50, 1.5), (72, 32, 8)):
        weights = np.rint(rng.normal(0, deviation, (rows, columns)))
        suite[f"conv_{rows}x{columns}"] = weights.astype(np.int64)
    suite["ternary_128x64"] = rng.integers(-1, 2, (128, 64))
    return suite


def own_adders(matrix: Matrix, effort: int) -> int:
    return solve(matrix, effort=effort).adders


def timed(count: Callable[[Matrix], int], matrix: Matrix) -> tuple[int, float]:
    start = time.process_time()
    return count(matrix), time.process_time() - start


def counts(suite: dict[str, Matrix], args: argparse.Namespace) -> None:
    solvers: dict[str, Callable[[Matrix], int]] = {"da4ml": peer_adders}
    solvers |= {f"effort {effort}": partial(own_adders, effort=effort) for effort in args.efforts}
    for count in solvers.values():
        count(np.array([[3, 5], [7, 9]]))  # compiles and imports
    print_row("matrix", "plain CSD", *solvers, head=True)
    plain, results = 0, []
    for name, matrix in suite.items():
        unshared = int(csd_count(matrix).sum() - matrix.any(axis=0).sum())
        plain += unshared
        results.append([timed(count, matrix) for count in solvers.values()])
        print_row(name, unshared, *(adders for adders, _ in results[-1]))
    adders, seconds = np.sum(results, axis=0).T
    print_row("total", plain, *map(int, adders))
    print_row("against da4ml", "", *(f"{total / adders[0]:.3f}" for total in adders))
    print_row("CPU seconds", "", *(f"{total:.1f}" for total in seconds))


def luts(suite: dict[str, Matrix], args: argparse.Namespace) -> None:
    print_row("matrix", "target", "da4ml", "hwgen", "ratio", head=True)
    for target in args.targets:
        for name in args.matrices:
            own = own_luts(suite[name], target, quick=args.quick)
            if args.no_peer:
                print_row(name, target, "", own, "")
            else:
                peer = peer_luts(suite[name], target, quick=args.quick)
                print_row(name, target, peer, own, f"{own / peer:.2f}")


def engines(suite: dict[str, Matrix], args: argparse.Namespace) -> None:
    """Logic cells after nextpnr's packing, and the routed clock of those that fit a UP5K."""
    print_row("matrix", "engine", "clocks", "cells", "estimate", "share", "MHz", head=True)
    for name in args.matrices:
        graph = solve(suite[name], target="ice40", pipelined=True)
        width = max(map(signed_width, graph.output_intervals))
        shapes = {"input_shape": signed(8), "output_shape": signed(width)}
        designs = [("unrolled", 1, AdderTree(graph, **shapes), parallel_cost(graph))]
        designs += [
            (
                f"{bits}-bit digits",
                serial_interval(graph, bits),
                DigitSerial(graph, digit_bits=bits, **shapes),
                serial_cost(graph, bits),
            )
            for bits in args.digits
        ]
        cells = []
        for label, clocks, engine, cost in designs:
            with tempfile.TemporaryDirectory() as scratch:
                source = Path(scratch) / "engine.v"
                source.write_text(convert(engine, "engine"))
                result = synthesize(
                    source, "engine", find_device("ice40"), source.parent, route=not args.no_route
                )
            cells.append(result.cells or 0)
            clock = f"{result.fmax_mhz:.0f}" if result.fmax_mhz else ""
            print_row(
                name, label, clocks, cells[-1], cost.cells, f"{cells[-1] / cells[0]:.2f}", clock
            )


def scaling(suite: dict[str, Matrix], args: argparse.Namespace) -> None:
    print_row("8-bit matrix", "effort", "adders", "CPU seconds", "µs an entry", head=True)
    own_adders(np.array([[3, 5], [7, 9]]), 1)
    for effort, sizes in ((0, (128, 256, 512)), (1, (128, 256))):
        for size in sizes:
            matrix = np.random.default_rng(args.seed).integers(-128, 128, (size, size))
            adders, seconds = timed(partial(own_adders, effort=effort), matrix)
            pace = round(1e6 * seconds / matrix.size)
            print_row(f"{size}x{size}", effort, adders, f"{seconds:.1f}", pace)


def main() -> None:
    tables = {table.__name__: table for table in (counts, luts, engines, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables))
    parser.add_argument("--suite", type=Path, help="JSON of names and matrices, for random ones")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--efforts", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--targets", nargs="+", default=["ice40", "ecp5", "xilinx"])
    parser.add_argument("--matrices", nargs="+", default=SYNTHESIZED, help="those to synthesize")
    parser.add_argument("--digits", type=int, nargs="+", default=[1, 2, 4, 8])
    parser.add_argument("--quick", action="store_true", help="map LUTs in one pass of ABC")
    parser.add_argument("--no-peer", action="store_true", help="do not synthesize da4ml's Verilog")
    parser.add_argument("--no-route", action="store_true", help="only pack the engines' cells")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(tables):
        parser.error(f"unknown table {min(unknown)}; choose from {', '.join(tables)}")
    suite = random_suite(args.seed)
    if args.suite:
        suite = {name: np.array(rows) for name, rows in json.loads(args.suite.read_text()).items()}
    for name in args.tables:
        tables[name](suite, args)
        print()


if __name__ == "__main__":
    main()
