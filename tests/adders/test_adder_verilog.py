"""The emitted Verilog: proofs, four-state simulation, lint, and the size that Yosys finds."""

import subprocess

import numpy as np
import pytest
from amaranth.hdl import signed

from hwgen.adders import parallel_cost, serial_cost, solve
from hwgen.adders.graph import signed_width
from hwgen.errors import HwgenError
from hwgen.plan.devices import find_device
from hwgen.rtl.adder_tree import AdderTree
from hwgen.rtl.digit_serial import DigitSerial
from hwgen.rtl.matrix import matrix_verilog
from hwgen.rtl.verilog import convert
from hwgen.synth.synthesis import synthesize
from hwgen.synth.tools import run_yosys
from hwgen.verify.lint import lint

SMALL = np.array([[13, -7, 0, -1], [-22, -9, 0, -4], [5, 27, 0, 0]])
FILTERS = np.rint(np.random.default_rng(0).normal(0, 8, (12, 4))).astype(int)
SHAPES = {"input_shape": signed(8), "output_shape": signed(24)}


def matrix_instance(graph, clocked):
    """`matrix` with wires x0... and y0... on its ports."""
    widths = map(signed_width, graph.output_intervals)
    wires = "".join(f"wire signed [{width - 1}:0] y{j};" for j, width in enumerate(widths))
    names = [f"x{i}" for i in range(graph.inputs)] + [f"y{j}" for j in range(len(graph.outputs))]
    ports = ", ".join(f".{name}({name})" for name in names + ["clk", "en"] * clocked)
    return f"{wires}\nmatrix dut({ports});"


def equals_product(matrix):
    """In 16 bits, which hold every product here; the solver is far slower on Verilog's 32."""
    sums = (
        "16'sd0" + "".join(f" {'+-'[w < 0]} x{i} * 16'sd{abs(w)}" for i, w in enumerate(column))
        for column in matrix.T.tolist()
    )
    return " && ".join(f"y{j} === {total}" for j, total in enumerate(sums))


def prove(folder, verilog, instance, matrix, input_range):
    """Fails unless the outputs equal Verilog's own `*` and `+` for every input in the range."""
    low, high = input_range
    names = [f"x{i}" for i in range(len(matrix))]
    ports = ", ".join(f"input signed [{signed_width(input_range) - 1}:0] {x}" for x in names)
    outside = " || ".join(f"{x} < {low} || {x} > {high}" for x in names)
    (folder / "proof.v").write_text(
        f"{verilog}\nmodule proof({ports}, output ok);\n{instance}\n"
        f"assign ok = {outside} || {equals_product(matrix)};\nendmodule\n"
    )
    run_yosys(
        ["read_verilog proof.v", "prep -flatten -top proof", "sat -prove ok 1 -verify -timeout 60"],
        folder,
    )


@pytest.mark.parametrize(
    ("matrix", "input_range", "target"),
    [
        (SMALL, (-4, 3), "ice40"),
        (SMALL, (0, 7), "ice40"),
        (SMALL, (-1, 2), "generic"),
        (np.array([[5, -11], [-3, 6]]), (-128, 127), "ice40"),
    ],
)
def test_yosys_proves_the_matrix_module(tmp_path, matrix, input_range, target):
    graph = solve(matrix, input_range=input_range, target=target)
    prove(tmp_path, matrix_verilog(graph), matrix_instance(graph, False), matrix, input_range)


def test_yosys_proves_the_adder_tree(tmp_path):
    graph = solve(SMALL, input_range=(-4, 3), target="ice40")
    tree = AdderTree(graph, input_shape=signed(3), output_shape=signed(12), register_every=0)
    instance = (
        "wire signed [11:0] y0, y1, y2, y3; tree dut(.x({x2, x1, x0}), .y({y3, y2, y1, y0}));"
    )
    prove(tmp_path, convert(tree, "tree"), instance, SMALL, (-4, 3))


def test_the_proof_fails_for_another_matrix(tmp_path):
    graph = solve(SMALL, input_range=(-4, 3))
    other = SMALL + np.eye(3, 4, dtype=int)
    with pytest.raises(HwgenError, match="proof did fail"):
        prove(tmp_path, matrix_verilog(graph), matrix_instance(graph, False), other, (-4, 3))


def run_icarus(folder, verilog, body):
    (folder / "bench.v").write_text(
        f"{verilog}\nmodule bench; reg clk = 0; always #1 clk = ~clk;\n{body}\nendmodule\n"
    )
    subprocess.run(["iverilog", "-g2005", "-o", "bench", "bench.v"], cwd=folder, check=True)
    run = subprocess.run(["vvp", "bench"], cwd=folder, check=True, capture_output=True, text=True)
    return [line.split() for line in run.stdout.splitlines() if "$finish" not in line]


def as_text(rows):
    return [list(map(str, row)) for row in rows.tolist()]


@pytest.mark.parametrize("register_every", [1, 3])
def test_the_pipelined_module_needs_no_initial_state(tmp_path, icarus, register_every):
    graph = solve(FILTERS, target="ice40", pipelined=True)
    x = np.random.default_rng(1).integers(-128, 128, (20, len(FILTERS)))
    steps = "".join(
        "".join(f"x{i} = {value}; " for i, value in enumerate(row))
        + "en = 0; @(negedge clk) $display(y0,, y1,, y2,, y3); en = 1; @(negedge clk);\n"
        for row in x
    )
    body = (
        f"reg en; reg [7:0] {', '.join(f'x{i}' for i in range(len(FILTERS)))};\n"
        f"{matrix_instance(graph, True)}\ninitial begin @(negedge clk); {steps} $finish; end"
    )
    seen = run_icarus(tmp_path, matrix_verilog(graph, register_every=register_every), body)
    latency = parallel_cost(graph, register_every).latency
    assert latency == -(-graph.depth // register_every)
    assert seen[latency:] == as_text(x @ FILTERS)[:-latency]


@pytest.mark.parametrize("digit_bits", [1, 2, 3, 8])
def test_one_clock_of_reset_clears_every_unknown_from_digit_serial(tmp_path, icarus, digit_bits):
    matrix = np.array([[255, -16383], [-1, 77]])
    engine = DigitSerial(solve(matrix, target="ice40"), digit_bits=digit_bits, **SHAPES)
    x = np.array([[-128, -128], [127, -128], [-128, 127], [3, -5]])
    sends = "".join(
        f"x0 <= {a}; x1 <= {b}; valid <= 1; @(posedge clk) while (ready !== 1) @(posedge clk);\n"
        "x0 <= 'bx; x1 <= 'bx; valid <= 0;\n"
        for a, b in x
    )
    body = f"""
        reg rst = 1, valid = 0; reg [7:0] x0, x1; wire signed [23:0] y0, y1; wire ready, done;
        engine dut(.clk(clk), .rst(rst),
                   .i__valid(valid), .i__ready(ready), .i__payload({{x1, x0}}),
                   .o__valid(done), .o__ready(1'b1), .o__payload({{y1, y0}}));
        always @(posedge clk) if (!rst && done !== 0) $display(y0,, y1);
        initial begin @(posedge clk) rst <= 0; {sends} end
        initial #1000 $finish;"""
    assert run_icarus(tmp_path, convert(engine, "engine"), body) == as_text(x @ matrix)


@pytest.mark.parametrize(
    ("matrix", "options", "register_every"),
    [
        (FILTERS, {"target": "ice40"}, 0),
        (FILTERS, {"target": "ice40", "input_range": (0, 1)}, 1),
        (SMALL, {"input_range": (-1, 0)}, 2),
        ([[0, 4], [0, 0]], {}, 1),
    ],
)
def test_the_matrix_module_lints_clean(tmp_path, verilator, matrix, options, register_every):
    source = tmp_path / "matrix.v"
    source.write_text(matrix_verilog(solve(matrix, **options), register_every=register_every))
    assert lint([source], "matrix", waivers=["DECLFILENAME"]) == []


@pytest.mark.parametrize("digit_bits", [None, 0, 2, 4])
@pytest.mark.slow
def test_estimates_are_close_to_yosys_and_nextpnr(tmp_path, digit_bits):
    """This fails too if adders leave the carry chains, or inverters get LUTs of their own."""
    graph = solve(FILTERS, target="ice40", pipelined=digit_bits is not None)
    if digit_bits is None:
        verilog, cost = matrix_verilog(graph), parallel_cost(graph, 0)
    elif digit_bits == 0:
        verilog, cost = convert(AdderTree(graph, **SHAPES), "matrix"), parallel_cost(graph, 1)
    else:
        engine = DigitSerial(graph, digit_bits=digit_bits, **SHAPES)
        verilog, cost = convert(engine, "matrix"), serial_cost(graph, digit_bits)
    source = tmp_path / "matrix.v"
    source.write_text(verilog)
    found = synthesize(source, "matrix", find_device("ice40"), tmp_path, route=False)
    estimate = pytest.approx((cost.luts, cost.ffs, cost.cells), rel=0.1)
    assert (found.luts, found.ffs, found.cells) == estimate
    assert found.multipliers == 0


def test_choosing_polarity_removes_most_inverters():
    graph = solve(FILTERS, target="ice40")
    plain = solve(FILTERS, target="generic")
    subtractions = sum(node.right.negative for node in graph.nodes)
    assert plain.nodes == graph.nodes
    assert parallel_cost(graph, 0).luts - parallel_cost(plain, 0).luts < 8 * subtractions / 2
