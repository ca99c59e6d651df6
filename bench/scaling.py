"""Time and memory: their growth with weights and with samples, and a whole AlexNet.

Run from the top of the checkout: `python -m bench.scaling`. Each case has a process of its own.
Exits 1 if ten times the work takes over twelve times either, or AlexNet over 120 s or 4 GB.
"""

import logging
import multiprocessing
import resource
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import onnx

from bench.accuracy import print_row
from bench.commands import run_command
from hwgen import zoo
from hwgen.approx import Settings, approximate
from hwgen.frontend import load_onnx
from hwgen.zoo.chain import Chain

Cost = tuple[float, float]
"""CPU seconds and megabytes."""

# Inputs, outputs and samples.
_BASE = (1000, 200, 500)
_TENFOLD = {
    "inputs": (10_000, 200, 500),
    "outputs": (1000, 2000, 500),
    "samples": (1000, 200, 5000),
}
_COMMANDS = ("build dense.onnx --calibrate few.npy -o core", "run core --data many.npy -o y.npy")


def dense(inputs: int, outputs: int) -> onnx.ModelProto:
    random, chain = np.random.default_rng(0), Chain([1, inputs])
    weights = random.standard_normal((outputs, inputs), np.float32)
    chain.add("Gemm", "dense", weights, np.zeros(outputs, np.float32), transB=1)
    return chain.model("dense", [1, outputs])


def dense_cost(method: str, inputs: int, outputs: int, count: int) -> Cost:
    """Of the call alone, once libraries are loaded, so that no fixed cost flatters a ratio."""
    settings = Settings(method=method, thrift=0)
    samples = np.random.default_rng(1).standard_normal((count, 1, 1, inputs), np.float32)
    approximate(load_onnx(dense(300, 300)), settings, samples[..., :300])
    approximate(load_onnx(dense(8, 8)), settings, samples[..., :8])
    model, start = load_onnx(dense(inputs, outputs)), time.process_time()
    approximate(model, settings, samples)
    seconds = time.process_time() - start
    tracemalloc.start()
    approximate(model, settings, samples)
    return seconds, tracemalloc.get_traced_memory()[1] / 1e6


def command_costs(inputs: int, outputs: int, count: int) -> list[Cost]:
    """Of the processes of `build`, and of `run` on ten times its calibration samples."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        onnx.save(dense(inputs, outputs), folder / "dense.onnx")
        samples = np.random.default_rng(1).standard_normal((10 * count, inputs), np.float32)
        np.save(folder / "few.npy", samples[:count])
        np.save(folder / "many.npy", samples)
        runs = [run_command(command, folder) for command in _COMMANDS]
    if failures := [run.messages for run in runs if run.status]:
        raise SystemExit(failures[0])
    return [(run.cpu_seconds, run.megabytes) for run in runs]


def growth_row(what: str, name: str, base: Cost, tenfold: Cost) -> bool:
    cells = []
    for before, after in zip(base, tenfold, strict=True):
        cells += [f"{before:.2f} to {after:.2f}", f"{after / before:.1f}"]
    print_row(what, name, *cells)
    return all(after <= 12 * before for before, after in zip(base, tenfold, strict=True))


def alexnet_cost(sets: int) -> Cost:
    """Of the whole process, the import of the model included."""
    logging.getLogger("hwgen").setLevel(logging.ERROR)
    approximate(zoo.entry("alexnet").load(), Settings.parse(sets=sets, method="paper"))
    return time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def alone(measure: Callable[..., Cost], *arguments: object) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def main() -> int:
    passed = True
    print_row("what", "ten times the", "CPU s", "growth", "MB", "growth", head=True)
    for method in ("paper", "calibrated"):
        base = alone(dense_cost, method, *_BASE)
        for name, sizes in _TENFOLD.items():
            passed &= growth_row(method, name, base, alone(dense_cost, method, *sizes))
    command_costs(8, 8, 8)  # compiles the numba loops
    bases = command_costs(*_BASE)
    for name, sizes in _TENFOLD.items():
        for command, base, cost in zip(_COMMANDS, bases, command_costs(*sizes), strict=True):
            passed &= growth_row(f"`{command.split()[0]}`", name, base, cost)
    print_row("AlexNet, method", "set", "CPU s", "peak MB", head=True)
    for sets in (10, 8):
        seconds, megabytes = alone(alexnet_cost, sets)
        print_row("paper", f"D{sets}", f"{seconds:.0f}", f"{megabytes:,.0f}")
        passed &= seconds < 120 and megabytes < 4000
    return int(not passed)


if __name__ == "__main__":
    raise SystemExit(main())
