"""Inject single faults into generated Verilog, and count those that the bench catches.

Each gets the default run of `hwgen sim --upsets`, in Icarus and then in Verilator. One that passes
both goes to a sequential equivalence prover (`berkeley-abc`). Unless that proves it harmless, it
gets a far longer run with far longer stalls. If that fails, the bench has missed it.
Run from the top of the checkout: `python -m bench.faults`. Exits 1 if any fault is missed.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

from bench.equivalence import are_equivalent, find_abc
from hwgen.api.simulation import default_count
from hwgen.ir import dyadic
from hwgen.ir.formats import Format
from hwgen.ir.geometry import Padding, Window
from hwgen.ir.layer import Add
from hwgen.plan.design import Plan
from hwgen.plan.devices import DEVICES
from hwgen.plan.planner import ENGINES, plan
from hwgen.rtl.verilog import emit
from hwgen.verify.simulators import SIMULATORS
from tests.random_designs import Builder
from tests.verify.cores import simulate_plan, stress_frames
from tests.verify.mutants import mutants

LONG_FRAMES = 20_000
# Overstating the work makes stalls last up to 2,047 clocks, or some 50 frames.
LONG_WORK = 10_000
PROOF_SECONDS = 60
VERDICTS = ("caught", "proved equivalent", "differs in the prover", "undecided", "missed")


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


def bench_problem(design: Plan, verilog: Path) -> str | None:
    for simulator in SIMULATORS:
        count = default_count(
            simulator, design.cycles_per_frame, design.interface.input.beats, upsets=True
        )
        frames = stress_frames(design.network, count)
        found = simulate_plan(design, verilog, frames, simulator=simulator, upsets=True)
        if found.problem:
            return f"in {simulator}, {found.problem}"
    return None


def outcome(design: Plan, original: str, verilog: Path) -> tuple[str, str | None]:
    if problem := bench_problem(design, verilog):
        return "caught", problem
    versions = original, verilog.read_text()
    equivalent = are_equivalent(design.interface, *versions, verilog.parent, PROOF_SECONDS)
    if equivalent:
        return "proved equivalent", None
    frames = stress_frames(design.network, LONG_FRAMES, seed=1)
    options = {"simulator": "verilator", "bulk": True, "upsets": True, "seed": 1}
    if problem := simulate_plan(design, verilog, frames, work_cycles=LONG_WORK, **options).problem:
        return "missed", problem
    return ("undecided" if equivalent is None else "differs in the prover"), None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=2, help="faults of each kind in each design")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    find_abc()
    tally: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        verilog = Path(scratch) / "net.v"
        for engine in ENGINES:
            design = small_design(engine)
            verilog.write_text(original := emit(design))
            if problem := bench_problem(design, verilog):
                raise SystemExit(f"the {engine} design fails without a fault: {problem}")
            for mutant in mutants(original, args.each, args.seed):
                verilog.write_text(mutant.verilog)
                verdict, problem = outcome(design, original, verilog)
                tally[verdict] += 1
                statement = mutant.verilog.splitlines()[mutant.line - 1].strip()
                place = f"{engine}, line {mutant.line}"
                print(f"{verdict}: {mutant.kind} ({place}): {problem or statement}", flush=True)
    print(", ".join(f"{tally[verdict]} {verdict}" for verdict in VERDICTS))
    return int(tally["missed"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
