"""Simulate CFF's netlists for iCE40 and for a standard-cell library, and report their size.

Run from the top of the checkout: `python -m bench.netlists --liberty osu018_stdcells.lib`.
Exits 1 on a mismatch.
"""

import argparse
import os
import tempfile
from pathlib import Path

import hwgen


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", default=["ice40", "asic"])
    default = os.environ.get("HWGEN_LIBERTY")
    parser.add_argument("--liberty", type=Path, default=default, required=not default)
    parser.add_argument("--size", type=int, nargs=2, default=(40, 44), metavar=("WIDTH", "HEIGHT"))
    parser.add_argument("--fps", type=float, default=2000, help="the rate to plan for")
    args = parser.parse_args()
    model = hwgen.approximate(hwgen.load("cff", input_size=tuple(args.size)))
    exact = True
    for target in args.targets:
        start = sum(os.times()[:4])
        with tempfile.TemporaryDirectory() as scratch:
            folder, liberty = Path(scratch) / "out", args.liberty if target == "asic" else None
            hwgen.build(model, folder, target=target, liberty=liberty, fps=args.fps)
            size = hwgen.synthesize(folder, route=False)
            run = hwgen.simulate(folder, netlist=True, simulator="verilator", count=3)
        exact &= run.passed
        print(
            f"{target}: {run.frames} frames, {run.problem or 'exact'}, "
            f"{run.cycles_per_frame} clocks a frame; {sum(size.primitives.values()):,} primitives, "
            f"{size.ffs:,} flip-flops, {size.brams} block RAMs, {size.sprams} SPRAMs, "
            f"area {size.area}; {sum(os.times()[:4]) - start:.0f} s of CPU",
            flush=True,
        )
    return int(not exact)


if __name__ == "__main__":
    raise SystemExit(main())
