"""Inject single faults into generated Verilog, and count those that the bench catches.

A fault that passes the bench gets a second opinion: a run forty times as long, with far longer
stalls, on another simulator and driver. If that fails, the bench has missed it.
Run from the top of the checkout: `python -m bench.faults`. Exits 1 if any fault is missed.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

from hwgen.ir import dyadic
from hwgen.ir.formats import Format
from hwgen.ir.geometry import Padding, Window
from hwgen.ir.layer import Add
from hwgen.plan.design import Plan
from hwgen.plan.devices import DEVICES
from hwgen.plan.planner import ENGINES, plan
from hwgen.rtl.verilog import emit
from tests.random_designs import Builder
from tests.verify.cores import simulate_plan, stress_frames
from tests.verify.mutants import mutants

FRAMES = 64  # as `hwgen sim` takes for cores this small
# Overstating the work makes stalls last up to 2,047 clocks, or some 50 frames.
LONG_WORK = 10_000


def small_design(engine: str) -> Plan:
    """Padding, a convolution, a skip connection, pooling and a dense layer."""
    b = Builder((4, 4, 2), Format(-8, 7), seed=ENGINES.index(engine))
    skip = b.last
    b.pad(Padding(1, 1, 0, 0))
    b.conv(2, Window((2, 2)))
    b.rescale(Format(-32, 31))
    b.add(Add, skip, b.last)
    b.add(dyadic.SumPool, window=Window((2, 2), (2, 2)))
    b.conv(2, Window((2, 2)), number=2)
    return plan(b.network(), DEVICES["generic"], engine=engine, effort=0)


def outcome(design: Plan, verilog: Path) -> tuple[str, str | None]:
    frames = stress_frames(design.network, FRAMES)
    if problem := simulate_plan(design, verilog, frames, simulator="icarus", upsets=True).problem:
        return "caught", problem
    frames = stress_frames(design.network, 40 * FRAMES, seed=1)
    options = {"simulator": "verilator", "bulk": True, "upsets": True, "seed": 1}
    problem = simulate_plan(design, verilog, frames, work_cycles=LONG_WORK, **options).problem
    return ("missed" if problem else "harmless"), problem


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=2, help="faults of each kind in each design")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    tally: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        verilog = Path(scratch) / "net.v"
        for engine in ENGINES:
            design = small_design(engine)
            verilog.write_text(original := emit(design))
            if problem := outcome(design, verilog)[1]:
                raise SystemExit(f"the {engine} design fails without a fault: {problem}")
            for mutant in mutants(original, args.each, args.seed):
                verilog.write_text(mutant.verilog)
                verdict, problem = outcome(design, verilog)
                tally[verdict] += 1
                statement = mutant.verilog.splitlines()[mutant.line - 1].strip()
                place = f"{engine}, line {mutant.line}"
                print(f"{verdict}: {mutant.kind} ({place}): {problem or statement}", flush=True)
    print(", ".join(f"{tally[verdict]} {verdict}" for verdict in ("caught", "harmless", "missed")))
    return int(tally["missed"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
