"""Whole networks on real devices: resources, routed clock, simulated clocks and accuracy.

Run from the top of the checkout: `python -m bench.devices --data DIR [NAME ...]`. Accuracy is that
of the very network that was built. Exits 1 if a design does not fit or is not exact.
"""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import hwgen
from bench.builds import parser_with_data
from hwgen.golden import run_dyadic
from hwgen.ir import storage
from hwgen.zoo import detection, face_data, scorers

_DIGITS = ("mnist/t10k-images-idx3-ubyte.gz", "mnist/t10k-labels-idx1-ubyte.gz")

# Name -> model, options for loading, calibration data, options for building, test data.
DESIGNS: dict[str, tuple[str, dict[str, Any], str | None, dict[str, Any], tuple[str, ...]]] = {
    "cff-up5k": ("cff", {}, None, {"target": "ice40"}, ()),
    "mnist-up5k": ("mnist", {}, None, {"target": "ice40"}, _DIGITS),
    "mnist-ecp5": ("mnist", {}, None, {"device": "ecp5-85f", "fps": 25_000}, _DIGITS),
    "mnist8-up5k": (
        "models/mnist8_cntk.onnx",
        {"std": 255},
        "mnist/train-images-idx3-ubyte.gz",
        {"device": "up5k"},
        _DIGITS,
    ),
    "resnet8-ecp5": (
        "models/cifar10_resnet8_mlperf.onnx",
        {},
        "cifar10/test_first100_lossless.npz",
        {"device": "ecp5-85f"},
        (),  # The other CIFAR file has these photos too, so it cannot score this network.
    ),
}


def face_figures(folder: Path, data: Path, rate: float) -> str:
    stored, photos = storage.load(folder), face_data.cmu_mit(data)
    exact, built = (
        photos.evaluate(scorers.golden_scorer(network)).average_precision
        for network in (stored.float_network, stored.network)
    )
    counts = []

    def run_frames(frames: np.ndarray) -> np.ndarray:
        counts.append(len(frames))
        return run_dyadic(stored.network, frames)

    photo = np.zeros(stored.network.input_shape[:2], np.uint8)
    detection.detect(photo, scorers.tiling_scorer(stored.network, run_frames))
    return (
        f"AP {built:.4f}, {built / exact:.3f} of float; a pyramid takes {sum(counts)} frames, "
        f"so {rate / sum(counts):.1f} a second"
    )


def measure(name: str, data: Path, folder: Path, route: bool) -> bool:
    source, loading, calibration, building, test = DESIGNS[name]
    start, clock = time.process_time(), time.perf_counter()
    model = hwgen.load(data / source if calibration else source, **loading)
    model = hwgen.approximate(model, calibrate=data / calibration if calibration else None)
    built = hwgen.build(model, folder, **building)
    print(
        f"{name}: built in {time.perf_counter() - clock:.0f} s "
        f"({time.process_time() - start:.0f} s of this process's CPU); planned "
        f"{built.cells:,} cells, {built.brams} block RAMs, {built.cycles_per_frame:,} clocks",
        flush=True,
    )
    run = hwgen.simulate(folder, data=data / test[0] if test else None, count=3)
    print(f"  {run.mismatches} mismatches, {run.cycles_per_frame:,} clocks a frame", flush=True)
    chip = hwgen.synthesize(folder, route=route)
    rate = (chip.fmax_mhz or 0) * 1e6 / run.cycles_per_frame
    print(
        f"  fits {chip.fits}: {chip.cells:,} cells, {chip.luts:,} LUTs, {chip.ffs:,} flip-flops, "
        f"{chip.brams} block RAMs, {chip.sprams} SPRAMs, {chip.dsps} DSPs, "
        f"{chip.multipliers} multipliers, {chip.fmax_mhz} MHz, {rate:,.0f} frames/s",
        flush=True,
    )
    if test:
        score = hwgen.evaluate(folder, *(data / file for file in test))
        print(f"  accuracy {score.accuracy:.2%}, float {score.float_accuracy:.2%}", flush=True)
    elif source == "cff":
        print(f"  {face_figures(folder, data, rate)}", flush=True)
    return run.passed and chip.fits


def main() -> int:
    parser = parser_with_data(__doc__)
    parser.add_argument("names", nargs="*", default=list(DESIGNS))
    parser.add_argument("--no-route", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder to keep the builds in")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        top = args.keep or Path(scratch)
        results = [measure(n, args.data, top / n, not args.no_route) for n in args.names]
    return int(not all(results))


if __name__ == "__main__":
    raise SystemExit(main())
